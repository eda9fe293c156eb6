//! The real window on a virtual X display, with real mouse and key events.
#![cfg(target_os = "linux")]

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

const WIDTH: usize = 1440;
const HEIGHT: usize = 900;

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

struct Desktop<'a> {
    display: String,
    folder: &'a Path,
}

impl Desktop<'_> {
    fn xdotool(&self, words: &str) {
        assert!(
            Command::new("xdotool").args(words.split(' ')).env("DISPLAY", &self.display).status().unwrap().success()
        );
    }

    /// Xvfb keeps its screen in an XWD file, whose last bytes are the pixels as blue, green, red and padding.
    fn pixels(&self) -> Vec<[u8; 3]> {
        let file = std::fs::read(self.folder.join("Xvfb_screen0")).unwrap();
        file[file.len() - 4 * WIDTH * HEIGHT..].chunks(4).map(|pixel| [pixel[2], pixel[1], pixel[0]]).collect()
    }

    fn wait_for<T>(&self, what: &str, find: impl Fn(&[[u8; 3]]) -> Option<T>) -> T {
        let start = Instant::now();
        loop {
            if let Some(found) = find(&self.pixels()) {
                return found;
            }
            assert!(start.elapsed() < Duration::from_secs(300), "the window never showed {what}");
            std::thread::sleep(Duration::from_millis(300));
        }
    }
}

/// How many pixels are strongly red, green and blue.
fn coloured(pixels: &[[u8; 3]]) -> [usize; 3] {
    [0, 1, 2].map(|c| pixels.iter().filter(|p| p[c] > 180 && p[(c + 1) % 3] < 90 && p[(c + 2) % 3] < 90).count())
}

#[test]
fn a_new_user_gets_from_the_welcome_screen_to_colour_fa_and_glyphs() {
    let folder = tempfile::tempdir().unwrap();
    let mut xvfb = Command::new("Xvfb");
    xvfb.args(["-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1440x900x24", "-fbdir"]).arg(folder.path());
    let mut server = Running(xvfb.stdout(Stdio::piped()).spawn().expect("Xvfb is needed; tests/run installs it"));
    let number = BufReader::new(server.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let desktop = Desktop { display: format!(":{number}"), folder: folder.path() };
    let mut program = Command::new(env!("CARGO_BIN_EXE_dtisynth"));
    program.env("DISPLAY", &desktop.display).env_remove("WAYLAND_DISPLAY").env("XDG_DATA_HOME", folder.path());
    let mut program = Running(program.spawn().unwrap());

    // "Try the sample" is the lowest of the wide grey buttons.
    let is_button = |pixels: &[[u8; 3]], y: &usize| pixels[y * WIDTH + 600..][..240].iter().all(|&p| p == [50; 3]);
    let y = desktop.wait_for("the welcome screen", |pixels| (0..HEIGHT).rfind(|y| is_button(pixels, y)));
    desktop.xdotool(&format!("search --name dtisynth windowfocus mousemove 720 {} sleep 0.5 click 1", y - 8));
    let at = desktop.wait_for("Synthesize", |pixels| pixels.iter().position(|&pixel| pixel == [20, 100, 170]));
    desktop.xdotool(&format!("mousemove {} {} sleep 0.5 click 1", at % WIDTH + 20, at / WIDTH + 8));
    let is_colourful = |pixels: &[[u8; 3]]| coloured(pixels).iter().all(|&count| count > 150);
    desktop.wait_for("colour FA", |pixels| is_colourful(pixels).then_some(()));

    desktop.xdotool("mousemove 480 260 sleep 2");
    for (events, what) in [("click 4 click 4", "another slice"), ("key 4", "tensor glyphs"), ("key 5", "ODF glyphs")] {
        let before = desktop.pixels();
        desktop.xdotool(events);
        let changed = |pixels: &[[u8; 3]]| pixels.iter().zip(&before).filter(|(a, b)| a != b).count() > 20_000;
        desktop.wait_for(what, |pixels| (changed(pixels) && is_colourful(pixels)).then_some(()));
    }
    assert!(program.0.try_wait().unwrap().is_none());
}
