//! The real window on a virtual X display, with real mouse and key events.
#![cfg(target_os = "linux")]

use std::io::{BufRead, BufReader};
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

/// The program on a display of its own.
struct Desktop {
    program: Running,
    _server: Running,
    display: String,
    folder: tempfile::TempDir,
}

impl Desktop {
    fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut xvfb = Command::new("Xvfb");
        xvfb.args(["-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1440x900x24", "-fbdir"]).arg(folder.path());
        let mut server = Running(xvfb.stdout(Stdio::piped()).spawn().expect("Xvfb is needed; tests/run installs it"));
        let number = BufReader::new(server.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let display = format!(":{number}");
        let mut program = Command::new(env!("CARGO_BIN_EXE_dtisynth"));
        program.env("DISPLAY", &display).env_remove("WAYLAND_DISPLAY").env("XDG_DATA_HOME", folder.path());
        Self { program: Running(program.spawn().unwrap()), _server: server, display, folder }
    }

    /// The wide grey buttons are counted from the lowest: "Try the sample", then "Take the tour".
    fn press_welcome_button(&self, index: usize) {
        const PITCH: usize = 37;
        let is_button = |pixels: &[[u8; 3]], y: &usize| pixels[y * WIDTH + 600..][..240].iter().all(|&p| p == [50; 3]);
        let lowest = self.wait_for("the welcome screen", |pixels| (0..HEIGHT).rfind(|y| is_button(pixels, y)));
        let y = lowest - 8 - index * PITCH;
        self.xdotool(&format!("search --name dtisynth windowfocus mousemove 720 {y} sleep 0.5 click 1"));
    }

    fn xdotool(&self, words: &str) {
        assert!(
            Command::new("xdotool").args(words.split(' ')).env("DISPLAY", &self.display).status().unwrap().success()
        );
    }

    /// Xvfb keeps its screen in an XWD file, whose last bytes are the pixels as blue, green, red and padding.
    fn pixels(&self) -> Vec<[u8; 3]> {
        let file = std::fs::read(self.folder.path().join("Xvfb_screen0")).unwrap();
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
fn the_tour_starts_from_the_welcome_screen_and_notices_a_real_click() {
    const PANEL: [u8; 3] = [18, 40, 64];
    let desktop = Desktop::start();
    desktop.press_welcome_button(1);
    let corner = desktop.wait_for("the tour", |pixels| pixels.iter().position(|&pixel| pixel == PANEL));
    let is_done = |pixels: &[[u8; 3]]| {
        let is_green = |&&[red, green, blue]: &&[u8; 3]| green > 170 && red < 140 && blue < 150;
        let rows = pixels[corner..].chunks(WIDTH);
        rows.map(|row| row[..500].iter().filter(is_green).count()).sum::<usize>() > 100
    };
    assert!(!is_done(&desktop.pixels()));

    // The left lateral ventricle, in the coronal view.
    desktop.xdotool("mousemove 949 206 sleep 0.5 click 1");
    desktop.wait_for("that the first task is done", |pixels| is_done(pixels).then_some(()));
}

#[test]
fn a_new_user_gets_from_the_welcome_screen_to_colour_fa_and_glyphs() {
    let mut desktop = Desktop::start();
    desktop.press_welcome_button(0);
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
    assert!(desktop.program.0.try_wait().unwrap().is_none());
}
