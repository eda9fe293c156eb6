//! The list of an outline's findings, each to visit, delete or give another kind.

use egui::Ui;

use crate::app::Shared;
use crate::app::command::Commands;
use crate::app::widgets::{hint, named};
use crate::diffusion::LesionKind;
use crate::render::kind_key;
use crate::study::{Change, LesionPart, MaskEdit, Study};
use crate::track::Side;

/// The findings, kept until the outline changes.
#[derive(Default)]
pub struct FindingList {
    parts: Vec<LesionPart>,
    /// The ids of the outline and of the layer of kinds that they were found in.
    found_in: [Option<u64>; 2],
}

impl FindingList {
    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared) -> Commands {
        /// The rest are specks, which the brush removes sooner.
        const MOST_LISTED: usize = 100;
        let mut commands = Commands::default();
        let study = &shared.study;
        let kinds = study.synthetic_set().and_then(|set| set.layer(crate::render::Role::Lesion));
        let ids = [study.lesion_outline(), kinds].map(|layer| layer.map(|layer| layer.id));
        if ids != self.found_in && !study.mask_history.is_in_stroke() {
            self.parts = study.lesion_parts();
            self.found_in = ids;
        }
        if self.parts.is_empty() {
            return commands;
        }
        let total_ml: f64 = self.parts.iter().map(|part| part.volume_ml).sum();
        ui.separator();
        ui.strong(format!("Findings: {}, of {total_ml:.1} mL in all", self.parts.len()));
        if let Some(reason) = why_the_banner_differs(study, total_ml) {
            hint(ui, &reason);
        }
        for (index, part) in self.parts.iter().take(MOST_LISTED).enumerate() {
            ui.horizontal(|ui| row(ui, index + 1, part, shared.is_idle(), &mut commands));
        }
        if self.parts.len() > MOST_LISTED {
            hint(ui, &format!("And {} smaller ones.", self.parts.len() - MOST_LISTED));
        }
        commands
    }
}

fn why_the_banner_differs(study: &Study, total_ml: f64) -> Option<String> {
    let banner_ml = study.lesion_set()?.provenance.finding()?.volume_ml;
    let reason = if study.mask_history.unused {
        "is from before your changes"
    } else {
        "counts only what lies in the brain, on the model's own 1 mm voxels"
    };
    let [banner, total] = [banner_ml, total_ml].map(|volume| format!("{volume:.1}"));
    (banner != total).then(|| format!("The banner's {banner} mL {reason}."))
}

fn row(ui: &mut Ui, number: usize, part: &LesionPart, is_idle: bool, commands: &mut Commands) {
    let delete = named(ui.add_enabled(is_idle, egui::Button::new("×").small()), &format!("Delete finding {number}"));
    let delete = delete.on_hover_text("Delete it");
    commands.on_click(delete, Change::EditMask(MaskEdit::Delete(part.voxels.clone())));

    let side = match part.side {
        Some(Side::Left) => ", left",
        Some(Side::Right) => ", right",
        None => "",
    };
    let decimals = if part.volume_ml < 0.1 { 2 } else { 1 };
    let text = format!("{:.decimals$} mL{side}", part.volume_ml);
    let link = named(ui.link(&text), &format!("Go to finding {number}: {text}")).on_hover_text("Go there");
    commands.on_click(link, Change::Cursor(part.centre));

    let kinds: Vec<&str> = part.kinds.iter().map(|&kind| kind_key(kind).0).collect();
    ui.add_enabled_ui(is_idle, |ui| {
        let menu = egui::ComboBox::from_id_salt(number).selected_text(kinds.join(", ")).width(90.0).truncate();
        let menu = menu.show_ui(ui, |ui| {
            for kind in LesionKind::LEARNED {
                let effect = if kind.cuts_fibres() { "Streamlines stop at it" } else { "Streamlines cross it" };
                if ui.selectable_label(part.kinds == [kind], kind_key(kind).0).on_hover_text(effect).clicked() {
                    commands.push(Change::EditMask(MaskEdit::SetKind(part.voxels.clone(), kind)));
                    ui.close();
                }
            }
        });
        named(menu.response, &format!("Kind of finding {number}"));
    });
}
