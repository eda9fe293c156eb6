//! Pages that need nothing but themselves.

use std::io::Write;
use std::path::Path;

use base64::Engine;
use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::error::{Error, Result, plain_text};
use crate::formats::write_atomically;

/// A whole page.
pub struct Document {
    pub title: String,
    /// Printed at the foot of every sheet.
    pub notice: &'static str,
    pub body: Markup,
}

impl Document {
    /// Writes it whole or not at all.
    pub fn save(&self, path: &Path) -> Result<()> {
        /// The page may load nothing and run nothing.
        const POLICY: &str = "default-src 'none'; img-src data:; style-src 'unsafe-inline'";
        let footer = format!("@page {{ @bottom-left {{ content: \"{}\"; }} }}", self.notice);
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta http-equiv="Content-Security-Policy" content=(POLICY);
                    meta name="viewport" content="width=device-width";
                    title { (plain_text(&self.title)) }
                    style { (PreEscaped(include_str!("page.css"))) (PreEscaped(footer)) }
                }
                body { (self.body) }
            }
        };
        write_atomically(path, |output| writeln!(output, "{}", page.into_string()))
    }
}

/// A picture that is held in the page itself.
pub fn figure(picture: &image::RgbImage, description: &str, caption: &str) -> Result<Markup> {
    let mut png = Vec::new();
    let encoder = PngEncoder::new_with_quality(&mut png, CompressionType::Default, FilterType::Adaptive);
    picture.write_with_encoder(encoder).map_err(Error::failed)?;
    let data = base64::engine::general_purpose::STANDARD.encode(png);
    Ok(html! {
        figure {
            img alt=(description) src={ "data:image/png;base64," (data) };
            figcaption { (caption) }
        }
    })
}
