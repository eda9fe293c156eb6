//! The words and the layout of a person's report.

use maud::{Markup, html};

use super::html::{Document, figure};
use super::{Style, pictures};
use crate::diffusion::{Origin, SYNTHETIC_NOTICE};
use crate::error::{Result, plain_text};
use crate::render::{Role, Scene};
use crate::study::{BundleEntry, Column, DataSet, Study};

/// What a report is about, and the warnings that it must show.
pub struct Page<'a> {
    pub study: &'a Study,
    pub set: &'a DataSet,
    pub style: &'a Style,
    pub warnings: Vec<String>,
}

impl Page<'_> {
    /// The whole page, with its pictures drawn, under a notice of where the data came from.
    pub fn document(&self) -> Result<Document> {
        let (notice, source) = match self.set.origin {
            Origin::Synthetic => (SYNTHETIC_NOTICE, "Predicted from a T1w; no diffusion was measured"),
            Origin::Measured => ("Not for diagnosis", "Fitted to a diffusion scan by research software"),
            Origin::Unknown => ("Not for diagnosis", "Read from files that do not say how they were made"),
        };
        let banner = html! { p.notice { (notice) ". " (source) "." } };
        let title = match &self.style.label {
            Some(label) => format!("{} diffusion report: {label}", self.kind()),
            None => format!("{} diffusion report", self.kind()),
        };
        let scene = Scene { radiological: self.style.radiological, ..self.study.scene(0) };
        let (slices, bundles) = rayon::join(|| self.slices(&scene), || self.bundles(&scene));

        let summary = self.summary();
        let body = html! {
            (banner)
            h1 { (plain_text(&title)) }
            p.small { (self.method()) "." }
            (self.warning_list())
            @if !summary.is_empty() { p { (summary) } }
            h2 { "Anatomy and diffusion" }
            (slices?)
            @match bundles? {
                Some(bundles) => section.sheet { (banner) h2 { "Bundles" } (bundles) },
                None => p { "No bundles were traced: that needs the fibre directions of a whole brain." },
            }
        };
        Ok(Document { title, notice, body })
    }

    /// Names the bundles that a lesion touches most.
    pub fn summary(&self) -> String {
        const MOST_NAMED: usize = 5;
        let touched: Vec<_> = self.set.bundles().into_iter().filter(BundleEntry::is_touched).collect();
        if touched.is_empty() {
            return String::new();
        }
        let name = |entry: &BundleEntry| format!("{} {}", entry.bundle.title(), Column::InLesion.cell(entry));
        let mut named: Vec<_> = touched.iter().take(MOST_NAMED).map(name).collect();
        if touched.len() > MOST_NAMED {
            named.push(format!("and {} more", touched.len() - MOST_NAMED));
        }
        format!("Share of each bundle's expected course in abnormal tissue: {}.", named.join("; "))
    }

    fn kind(&self) -> &'static str {
        match self.set.origin {
            Origin::Synthetic => "Synthetic",
            Origin::Measured => "Measured",
            Origin::Unknown => "Imported",
        }
    }

    fn method(&self) -> String {
        let provenance = &self.set.provenance;
        let mut sentences = Vec::from_iter(Some(provenance.method.clone()).filter(|method| !method.is_empty()));
        match (&provenance.model, self.set.origin) {
            (Some(model), _) => sentences.push(format!("Model: {model}")),
            (None, Origin::Synthetic) => sentences.push("Model: not recorded".to_owned()),
            (None, Origin::Measured | Origin::Unknown) => {}
        }
        sentences.push(format!("dtisynth {}", env!("CARGO_PKG_VERSION")));
        sentences.push(format!("Written on {}", chrono::Local::now().date_naive()));
        plain_text(&sentences.join(". "))
    }

    fn warning_list(&self) -> Markup {
        let sentence = |warning: &str| {
            let mut text = plain_text(warning.trim_end_matches('.'));
            if let Some(first) = text.get_mut(..1) {
                first.make_ascii_uppercase();
            }
            text + "."
        };
        html! {
            @if self.warnings.is_empty() {
                p { "There were no warnings. That does not show that the brain is healthy." }
            } @else {
                h2 { "Warnings" }
                ul.warnings { @for warning in &self.warnings { li { (sentence(warning)) } } }
            }
        }
    }

    fn outline_key(&self) -> &'static str {
        if self.set.foci.is_empty() { "" } else { " Yellow marks what is taken as abnormal." }
    }

    fn slices(&self, scene: &Scene) -> Result<Markup> {
        let maps = [(Role::ColorFa, "colour FA"), (Role::Gfa, "GFA"), (Role::Fa, "FA"), (Role::Md, "MD")];
        let (role, name) = maps.into_iter().find(|map| self.set.layer(map.0).is_some()).unwrap_or(maps[0]);
        let axes = if self.study.pose.is_some() { "the brain's own axes" } else { "the scanner's axes" };
        let colours = if role == Role::ColorFa { " Red is left-right, green front-back and blue up-down." } else { "" };
        let caption = format!(
            "{} {name}, each row under the same slices of the T1w, along {axes}.{colours} The person's left is on the {}.{}",
            self.kind(),
            if self.style.radiological { "right" } else { "left" },
            self.outline_key()
        );
        let points: Vec<_> = self.style.point.iter().chain(self.set.foci.first()).copied().collect();
        let mosaic = pictures::mosaic(scene, role, &points)?;
        figure(&mosaic, &format!("Slices of the T1w, and the same with {name}"), &caption)
    }

    fn bundles(&self, scene: &Scene) -> Result<Option<Markup>> {
        let (listed, rest): (Vec<_>, Vec<_>) = self.set.bundles().into_iter().partition(|entry| entry.traced.is_some());
        if listed.is_empty() {
            return Ok(None);
        }
        let listed = BundleEntry::paired(listed).concat();
        let drawn = listed.iter().filter(|entry| self.style.draws(entry));
        let drawn: Vec<_> = drawn.filter_map(|entry| Some((entry.bundle, entry.traced?.1))).collect();
        let which = if self.style.bundles.is_empty() { "main" } else { "chosen" };
        let is_any_cut = drawn.iter().any(|(_, layer)| layer.expected.is_some());
        let dashes = if is_any_cut { " Faint dashes are only the expected course of a cut bundle." } else { "" };
        let caption = format!(
            "{} streamlines of the {which} bundles, in the colours of the table.{dashes}{}",
            self.kind(),
            self.outline_key()
        );
        let views = pictures::bundle_views(scene, &drawn)?;
        let figure = figure(&views, &format!("The {which} bundles inside the brain's surface"), &caption)?;
        let unlisted = rest.iter().filter(|entry| entry.is_touched()).count();
        Ok(Some(html! { (figure) (self.table(&listed)) (self.footnote(unlisted)) }))
    }

    fn table(&self, entries: &[BundleEntry]) -> Markup {
        let swatch = |entry: &BundleEntry| {
            let [red, green, blue] = entry.bundle.colour();
            if self.style.draws(entry) {
                format!("background:rgb({red},{green},{blue})")
            } else {
                "background:none".to_owned()
            }
        };
        html! {
            table {
                thead { tr { th { (self.kind()) " bundle" } @for column in Column::ALL { th { (column.heading()) } } } }
                tbody {
                    @for entry in entries {
                        tr class=[entry.is_touched().then_some("touched")] {
                            th { span.swatch style=(swatch(entry)) {} (entry.bundle.title()) }
                            @for column in Column::ALL { td { (column.cell(entry)) } }
                        }
                    }
                }
            }
        }
    }

    /// `unlisted` more bundles are touched than the table has room for.
    fn footnote(&self, unlisted: usize) -> Markup {
        html! {
            p.small {
                "“Distance” runs from abnormal tissue to a bundle's expected course or nearest streamline, and is no safe margin. "
                "“In lesion” is the share of that course in abnormal tissue, and “Fibres cut” the share of fibres that end there. "
                "FA and MD are means over that whole course. "
                @if self.set.origin == Origin::Synthetic {
                    "By rule, synthetic streamlines cross oedema and plaques and stop at any other lesion. "
                    "So a bundle that is cut here may be intact in the person; "
                    "and one that is found here has not been seen in them. "
                }
                "Streamlines are traced until there are enough, so their number measures no axons. "
                @if unlisted > 0 { (unlisted) " more bundles are touched less; the full table lists all. " }
                "The courses come from the HCP1065 atlas (Yeh 2022; WU-Minn Human Connectome Project; CC BY-SA 4.0)."
            }
        }
    }
}
