//! The manual's glossary, for any of its terms under the pointer.
//!
//! It reads the text that has been painted, so no panel has to ask for it, and the keys in the views are explained too.

use std::sync::LazyLock;

use egui::epaint::TextShape;
use egui::{Align2, Context, LayerId, Order, Pos2, Rect, Shape};

/// A row of the glossary's table.
struct Entry {
    /// With commas between them.
    terms: &'static str,
    meaning: &'static str,
}

static ENTRIES: LazyLock<Vec<Entry>> = LazyLock::new(|| {
    let entry = |line: &'static str| {
        let (terms, meaning) = line.strip_prefix("| ")?.strip_suffix(" |")?.split_once(" | ")?;
        Some(Entry { terms, meaning })
    };
    // The first row holds the headings.
    include_str!("../../docs/glossary.md").lines().filter_map(entry).skip(1).collect()
});

/// Explains the terms at the pointer, once it rests. Call it after all else is painted.
pub fn show(context: &Context) {
    let (pointer, rested) = context.input(|input| {
        let pointer = &input.pointer;
        (pointer.hover_pos().filter(|_| !pointer.any_down()), pointer.time_since_last_movement())
    });
    let Some((pointer, (text, rect))) = pointer.and_then(|pointer| Some((pointer, text_at(context, pointer)?))) else {
        return;
    };
    let entries = entries_in(&text);
    if entries.is_empty() {
        return;
    }
    let wait = context.global_style().interaction.tooltip_delay - rested;
    if wait > 0.0 {
        return context.request_repaint_after_secs(wait);
    }
    let id = egui::Id::unique("glossary");
    let taken = other_tooltips(context, id).fold(rect, Rect::union);
    let is_low = pointer.y > 0.7 * context.content_rect().bottom();
    let (pivot, y) =
        if is_low { (Align2::LEFT_BOTTOM, taken.top() - 6.0) } else { (Align2::LEFT_TOP, taken.bottom() + 6.0) };
    let area = egui::Area::new(id).order(Order::Tooltip).interactable(false).default_width(320.0);
    area.pivot(pivot).fixed_pos([pointer.x, y]).show(context, |ui| {
        egui::Frame::popup(ui.style()).show(ui, |ui| {
            ui.set_width(320.0);
            for Entry { terms, meaning } in entries {
                ui.label(format!("{terms}. {meaning}."));
            }
        });
    });
}

/// The uppermost text at a point, with its place: all of a short one, and otherwise the word.
fn text_at(context: &Context, point: Pos2) -> Option<(String, Rect)> {
    const LONGEST_NAME: usize = 30;
    let layer = context.layer_id_at(point).unwrap_or_else(LayerId::background);
    let shape: TextShape = context.graphics(|layers| {
        let visible = layers.get(layer)?.all_entries().filter(|entry| entry.clip_rect.contains(point));
        let texts = visible.filter_map(|entry| if let Shape::Text(text) = &entry.shape { Some(text) } else { None });
        texts.filter(|text| text.galley.rect.translate(text.pos.to_vec2()).contains(point)).last().cloned()
    })?;
    let text = shape.galley.text();
    if text.len() <= LONGEST_NAME {
        return Some((text.to_owned(), shape.galley.rect.translate(shape.pos.to_vec2())));
    }
    let at = shape.galley.cursor_from_pos(point - shape.pos).index.0;
    Some((word_at(text, at).to_owned(), Rect::from_center_size(point, egui::Vec2::splat(20.0))))
}

/// `at` counts characters.
fn word_at(text: &str, at: usize) -> &str {
    let mut end = 0;
    let holds = |word: &&str| {
        end += word.chars().count() + 1;
        end > at
    };
    text.split(char::is_whitespace).find(holds).unwrap_or_default()
}

fn other_tooltips(context: &Context, own: egui::Id) -> impl Iterator<Item = Rect> {
    context.memory(|memory| {
        let layers = memory.areas().visible_layer_ids().into_iter();
        let others = layers.filter(|layer| layer.order == Order::Tooltip && layer.id != own);
        others.filter_map(|layer| memory.area_rect(layer.id)).collect::<Vec<_>>().into_iter()
    })
}

fn entries_in(text: &str) -> Vec<&'static Entry> {
    let words = spaced(text);
    let is_named = |term: &str| {
        let term = spaced(term);
        words.contains(&term) || words.contains(&format!("{}s ", term.trim_end()))
    };
    ENTRIES.iter().filter(|entry| entry.terms.split(", ").any(is_named)).collect()
}

/// The words in lower case, each between spaces.
fn spaced(text: &str) -> String {
    let words = text.split(|character: char| !character.is_alphanumeric()).filter(|word| !word.is_empty());
    format!(" {} ", words.collect::<Vec<_>>().join(" ").to_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_windows_terms_are_in_the_glossary_and_other_words_are_not() {
        let terms = |text| Vec::from_iter(entries_in(text).iter().map(|entry| entry.terms));
        assert_eq!(terms("with ODFs"), ["ODF"]);
        assert_eq!(terms("FOD glyphs"), ["FOD", "Glyph"]);
        assert!(terms("Add a false term").is_empty());
        for text in [
            "Anisotropy",
            "Diffusivity",
            "GFA  0.1",
            "RD  0.3",
            "Eigenvalues",
            "Superquadrics",
            "Tractography",
            "Probabilistic",
            "Streamlines",
            "Sagittal  x = 3 mm",
            "Oedema",
            "Plaque",
            "voxel,",
            "b-value",
        ] {
            assert_eq!(terms(text).len(), 1, "{text}");
        }
        assert_eq!([0, 3, 4, 9].map(|at| word_at("µm² of FA", at)), ["µm²", "µm²", "of", "FA"]);
    }
}
