//! The real window on a virtual X display, with real mouse and key events.
#![cfg(target_os = "linux")]

use std::io::{BufRead, BufReader};
use std::ops::Range;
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
    fn start(arguments: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut xvfb = Command::new("Xvfb");
        xvfb.args(["-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1440x900x24", "-fbdir"]).arg(folder.path());
        let mut server = Running(xvfb.stdout(Stdio::piped()).spawn().expect("Xvfb is needed; tests/run installs it"));
        let number = BufReader::new(server.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let display = format!(":{number}");
        let mut program = Command::new(env!("CARGO_BIN_EXE_dtisynth"));
        program.args(arguments).current_dir(folder.path());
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

    fn click(&self, [x, y]: [usize; 2]) {
        self.xdotool(&format!("mousemove {x} {y} sleep 0.5 click 1 sleep 0.5"));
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

    /// What the screen `shows` after an action, and did not before.
    fn causes(&self, what: &str, action: impl FnOnce(), shows: impl Fn(&[[u8; 3]]) -> bool) {
        assert!(!shows(&self.pixels()), "the window showed {what} unasked");
        action();
        self.wait_for(what, |pixels| shows(pixels).then_some(()));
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

fn count_in(pixels: &[[u8; 3]], xs: Range<usize>, ys: Range<usize>, counts: impl Fn([u8; 3]) -> bool) -> usize {
    ys.flat_map(|y| &pixels[y * WIDTH..][xs.clone()]).filter(|&&pixel| counts(pixel)).count()
}

#[test]
fn a_stroke_is_measured_corrected_and_related_to_bundles_and_then_fibres_are_explored() {
    const MEASURE: [usize; 2] = [189, 45];
    const RULER: [usize; 2] = [79, 81];
    const CORRECT_THE_OUTLINE: [usize; 2] = [500, 105];
    const DELETE_THE_FINDING: [usize; 2] = [18, 381];
    const WHICH_BUNDLES: [usize; 2] = [381, 105];
    const TO_A_CROSSING: [usize; 2] = [1277, 459];
    const PLAYGROUND: [usize; 2] = [366, 13];
    let desktop = Desktop::start(&["demo", "--lesion", "-o", "demo"]);
    let is_outlined = |pixels: &[[u8; 3]]| count_in(pixels, 330..480, 200..480, |pixel| pixel == [255, 240, 90]) > 100;
    desktop.wait_for("the outline", |pixels| is_outlined(pixels).then_some(()));
    desktop.xdotool("search --name dtisynth windowfocus");

    desktop.click(MEASURE);
    desktop.click(RULER);
    desktop.causes(
        "a ruler across the cavity",
        || desktop.xdotool("mousemove 380 310 sleep 0.5 mousedown 1 sleep 0.5 mousemove 430 310 sleep 0.5 mouseup 1"),
        |pixels| count_in(pixels, 385..425, 308..313, |pixel| pixel.iter().any(|&value| value > 150)) >= 40,
    );
    desktop.xdotool("key Escape");

    desktop.click(CORRECT_THE_OUTLINE);
    desktop.causes("no outline", || desktop.click(DELETE_THE_FINDING), |pixels| !is_outlined(pixels));
    desktop.causes("the outline again", || desktop.xdotool("key ctrl+z"), is_outlined);

    desktop.causes(
        "the bundles that the lesion touches",
        || desktop.click(WHICH_BUNDLES),
        |pixels| count_in(pixels, 0..240, 450..HEIGHT, |[red, _, blue]| red > 200 && blue < 90) > 500,
    );
    // Close up, the brain fills the sagittal view's corner, which was outside the head.
    desktop.causes(
        "a crossing",
        || desktop.click(TO_A_CROSSING),
        |pixels| count_in(pixels, 255..285, 560..620, |pixel| pixel.iter().any(|&value| value > 60)) > 900,
    );
    desktop.causes(
        "one fibre's tensor",
        || desktop.click(PLAYGROUND),
        |pixels| count_in(pixels, 900..WIDTH, 200..600, |[red, green, _]| red > 180 && green < 90) > 10_000,
    );
}

#[test]
fn the_tour_starts_from_the_welcome_screen_and_notices_a_real_click() {
    const PANEL: [u8; 3] = [18, 40, 64];
    let desktop = Desktop::start(&[]);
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
    let mut desktop = Desktop::start(&[]);
    desktop.press_welcome_button(0);
    let at = desktop.wait_for("Synthesize", |pixels| pixels.iter().position(|&pixel| pixel == [20, 100, 170]));
    desktop.xdotool(&format!("mousemove {} {} sleep 0.5 click 1", at % WIDTH + 20, at / WIDTH + 8));
    let is_colourful = |pixels: &[[u8; 3]]| coloured(pixels).iter().all(|&count| count > 150);
    // The preview has colours too, but comes while the button is dimmed.
    desktop.wait_for("colour FA", |pixels| (is_colourful(pixels) && pixels.contains(&[20, 100, 170])).then_some(()));

    desktop.xdotool("mousemove 480 260 sleep 2");
    for (events, what) in [("click 4 click 4", "another slice"), ("key 4", "tensor glyphs"), ("key 5", "ODF glyphs")] {
        let before = desktop.pixels();
        desktop.xdotool(events);
        let changed = |pixels: &[[u8; 3]]| pixels.iter().zip(&before).filter(|(a, b)| a != b).count() > 20_000;
        desktop.wait_for(what, |pixels| (changed(pixels) && is_colourful(pixels)).then_some(()));
    }
    assert!(desktop.program.0.try_wait().unwrap().is_none());
}
