//! Fonts for the characters that the built-in ones lack, as in Chinese or Japanese file names.

use std::sync::{Arc, LazyLock};

use ab_glyph::{Font, FontRef};
use egui::{FallbackRequest, FontData, FontInsert};
use fontdb::{Database, FaceInfo, Style, Weight};

/// Listing the system's fonts can take a second, so it waits until a character is missing.
static INSTALLED: LazyLock<Database> = LazyLock::new(|| {
    let mut fonts = Database::new();
    fonts.load_system_fonts();
    fonts
});

pub fn fall_back_on_system_fonts(context: &egui::Context) {
    context.add_font_provider(Arc::new(|request: &FallbackRequest| font_with(request.cluster.chars().next()?)));
}

/// The plainest of the installed fonts that can draw a character.
fn font_with(character: char) -> Option<FontInsert> {
    let mut faces: Vec<&FaceInfo> = INSTALLED.faces().collect();
    faces.sort_by_key(|face| {
        let name = &face.post_script_name;
        let is_sans = ["Sans", "Gothic", "Hei", "UI"].iter().any(|word| name.contains(word));
        (face.style != Style::Normal, face.weight.0.abs_diff(Weight::NORMAL.0), !is_sans, name)
    });
    let load = |face: &FaceInfo, file: &[u8], index: u32| {
        let font = FontRef::try_from_slice_and_index(file, index).ok()?;
        // Fonts of colour bitmaps have no outlines. Apple's LastResort has a placeholder for everything.
        let glyph = font.glyph_id(character);
        let can_draw = glyph.0 != 0 && font.outline(glyph).is_some() && !face.post_script_name.contains("LastResort");
        let data = can_draw.then(|| FontData::from_blob(Arc::new(file.to_vec()), index))?;
        Some(FontInsert::new(&face.post_script_name, data, Vec::new()))
    };
    faces.into_iter().find_map(|face| INSTALLED.with_face_data(face.id, |file, index| load(face, file, index))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Where in the font atlas each character's picture is. All that have none share that of the replacement box.
    fn pictures(context: &egui::Context, text: &str) -> Vec<[u16; 2]> {
        let mut pictures = Vec::new();
        let output = context.run_ui(Default::default(), |ui| {
            let galley = ui.painter().layout_no_wrap(text.to_owned(), Default::default(), egui::Color32::WHITE);
            pictures = galley.rows[0].glyphs.iter().map(|glyph| glyph.uv_rect.min).collect();
        });
        output.drop_without_applying_deltas();
        pictures
    }

    #[test]
    fn chinese_and_japanese_names_are_drawn() {
        let characters = ["患", "脑", "あ", "ガ"];
        let distinct = |context: &egui::Context| {
            characters.iter().flat_map(|text| pictures(context, text)).collect::<std::collections::BTreeSet<_>>().len()
        };
        assert_eq!(distinct(&egui::Context::default()), 1);
        let context = egui::Context::default();
        fall_back_on_system_fonts(&context);
        assert_eq!(distinct(&context), characters.len(), "a CJK font is needed; tests/run installs one");
    }
}
