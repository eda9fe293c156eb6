//! A TRK's scalars, which follow each point, and its properties, which follow each streamline.

use super::attachments::{Attachment, Column, PER_POINT, PER_STREAMLINE};

const MOST_NAMES: usize = 10;
const NAME_BYTES: usize = 20;
/// Where the header counts the numbers of each kind. Their names follow.
pub const SCALARS_AT: usize = 36;
/// The byte of the header at which the count of properties lies, before their names.
pub const PROPERTIES_AT: usize = 238;

/// A file's scalars and properties, and how far writing them has got.
#[derive(Default)]
pub struct TrkValues {
    scalars: Vec<Column>,
    properties: Vec<Column>,
    points_written: usize,
    streamlines_written: usize,
}

impl TrkValues {
    /// The columns that a header names, still empty.
    pub fn named_in(header: &[u8], scalars: usize, properties: usize) -> Self {
        Self {
            scalars: columns_named(&header[SCALARS_AT + 2..], scalars, "scalars"),
            properties: columns_named(&header[PROPERTIES_AT + 2..], properties, "properties"),
            ..Self::default()
        }
    }

    /// Takes those that a TRK has a place for, and gives back the rest.
    pub fn take(attachments: Vec<Attachment>, points: usize, streamlines: usize) -> (Self, Vec<Attachment>) {
        let mut values = Self::default();
        let mut rest = Vec::new();
        for attachment in attachments {
            let (columns, column) = match attachment.column(PER_POINT, points) {
                Some(column) => (&mut values.scalars, Some(column)),
                None => (&mut values.properties, attachment.column(PER_STREAMLINE, streamlines)),
            };
            let has_room = |column: &Column| {
                columns.len() < MOST_NAMES
                    && label(column).len() <= NAME_BYTES
                    && width_of(columns) + column.width <= i16::MAX as usize
            };
            match column.filter(has_room) {
                Some(column) => columns.push(column),
                None => rest.push(attachment),
            }
        }
        (values, rest)
    }

    /// What they would be called in a TRX.
    pub fn paths(&self) -> Vec<String> {
        let scalars = self.scalars.iter().map(|column| column.path(PER_POINT));
        scalars.chain(self.properties.iter().map(|column| column.path(PER_STREAMLINE))).collect()
    }

    /// As a TRX holds them: scalars for each point, and properties for each streamline.
    pub fn into_attachments(self) -> Vec<Attachment> {
        let scalars = self.scalars.into_iter().map(|column| column.into_attachment(PER_POINT));
        scalars.chain(self.properties.into_iter().map(|column| column.into_attachment(PER_STREAMLINE))).collect()
    }

    /// Keeps the values among one streamline's stored numbers.
    pub fn read_record(&mut self, record: &[f32]) {
        let (points, properties) = record.split_at(record.len() - width_of(&self.properties));
        for point in points.chunks(3 + width_of(&self.scalars)) {
            add_row(&mut self.scalars, &point[3..]);
        }
        add_row(&mut self.properties, properties);
    }

    /// The numbers to store for the next streamline.
    pub fn next_record(&mut self, points: impl Iterator<Item = [f32; 3]>) -> Vec<f32> {
        let mut record = Vec::with_capacity(3 * points.size_hint().0);
        for point in points {
            record.extend(point);
            record.extend(self.scalars.iter().flat_map(|column| column.row(self.points_written)));
            self.points_written += 1;
        }
        record.extend(self.properties.iter().flat_map(|column| column.row(self.streamlines_written)));
        self.streamlines_written += 1;
        record
    }

    /// Puts their counts and names into a header.
    pub fn describe(&self, put: &mut impl FnMut(usize, &[u8])) {
        for (at, columns) in [(SCALARS_AT, &self.scalars), (PROPERTIES_AT, &self.properties)] {
            put(at, &(width_of(columns) as i16).to_le_bytes());
            for (index, column) in columns.iter().enumerate() {
                put(at + 2 + index * NAME_BYTES, label(column).as_bytes());
            }
        }
    }
}

fn width_of(columns: &[Column]) -> usize {
    columns.iter().map(|column| column.width).sum()
}

fn add_row(columns: &mut [Column], mut row: &[f32]) {
    for column in columns {
        column.numbers.extend(row.split_off(..column.width).unwrap_or_default());
    }
}

/// As in nibabel, a width of more than 1 follows the name and a zero byte.
fn label(column: &Column) -> String {
    if column.width == 1 { column.name.clone() } else { format!("{}\0{}", column.name, column.width) }
}

/// They are `total` numbers wide in all, and what has no name of its own is called `rest`.
fn columns_named(labels: &[u8], total: usize, rest: &str) -> Vec<Column> {
    let mut columns: Vec<Column> = Vec::new();
    for label in labels.chunks(NAME_BYTES).take(MOST_NAMES).map(String::from_utf8_lossy) {
        let mut parts = label.split('\0');
        let name = parts.next().unwrap_or_default().to_owned();
        let width = parts.next().and_then(|width| width.parse().ok()).unwrap_or(1);
        let is_new = !name.is_empty() && name != rest && columns.iter().all(|column| column.name != name);
        if !is_new || !(1..=total - width_of(&columns)).contains(&width) {
            break;
        }
        columns.push(Column { name, width, numbers: Vec::new() });
    }
    let width = total - width_of(&columns);
    columns.extend((width > 0).then(|| Column { name: rest.to_owned(), width, numbers: Vec::new() }));
    columns
}
