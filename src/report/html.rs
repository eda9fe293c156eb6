//! Pages that need nothing but themselves, and in which the user's text stays text.

use std::io::Write;
use std::path::Path;

use base64::Engine;
use image::codecs::png::{CompressionType, FilterType, PngEncoder};

use crate::error::{Error, Result, plain_text};
use crate::formats::write_atomically;

pub struct Document {
    /// Text.
    pub title: String,
    /// Printed at the foot of every sheet.
    pub notice: &'static str,
    /// HTML.
    pub body: String,
}

impl Document {
    pub fn save(&self, path: &Path) -> Result<()> {
        /// The page may load nothing and run nothing.
        const POLICY: &str = "default-src 'none'; img-src data:; style-src 'unsafe-inline'";
        let Self { title, notice, body } = self;
        write_atomically(path, |output| {
            writeln!(output, "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">")?;
            writeln!(output, "<meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">")?;
            writeln!(output, "<meta name=\"viewport\" content=\"width=device-width\">")?;
            writeln!(output, "<title>{}</title>\n<style>\n{}", escaped(title), include_str!("page.css"))?;
            writeln!(output, "@page {{ @bottom-left {{ content: \"{notice}\"; }} }}\n</style>")?;
            writeln!(output, "</head>\n<body>\n{body}</body>\n</html>")
        })
    }
}

pub fn escaped(text: &str) -> String {
    let text = plain_text(text).replace('&', "&amp;");
    text.replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}

pub fn figure(picture: &image::RgbImage, description: &str, caption: &str) -> Result<String> {
    let mut png = Vec::new();
    let encoder = PngEncoder::new_with_quality(&mut png, CompressionType::Default, FilterType::Adaptive);
    picture.write_with_encoder(encoder).map_err(Error::failed)?;
    let data = base64::engine::general_purpose::STANDARD.encode(png);
    Ok(format!(
        "<figure><img alt=\"{}\" src=\"data:image/png;base64,{data}\">\n<figcaption>{}</figcaption></figure>\n",
        escaped(description),
        escaped(caption)
    ))
}
