//! Every way in which a study can change.

use std::path::PathBuf;

use glam::DVec3;

use super::bundles::Traced;
use super::{Arrangement, Dab, DataSet, MaskEdit, Measuring, Opened, Scan, ShownSeries, Study};
use crate::compare::Comparison;
use crate::diffusion::Origin;
use crate::render::{Layer, Look, Role};

/// Sets are named by their index, and layers by their id.
pub enum Change {
    /// Closes everything first, if it is of another person.
    Open(Box<Opened>),
    /// Takes the place of a set of the same name that was made here, and becomes the active one.
    AddSet(Box<DataSet>),
    ReplaceSet(usize, Box<DataSet>),
    Activate(usize),
    ShowBeside(Option<usize>),
    CloseActiveSet,
    ShowSeries(Option<ShownSeries>),
    CloseSeries(usize),
    Saved(usize, PathBuf),
    /// A workspace has made its own copy of the T1w.
    ScanCopied(PathBuf),
    /// Takes the place of a layer of the same name.
    PutLayer(usize, Box<Layer>),
    PutBundle(usize, Box<(Traced, Layer)>),
    Scores(Option<Box<(String, Comparison)>>),

    Look(u64, Look),
    /// Shows the T1w and the layers of this role, and leaves lines as they are.
    ShowOnly(Role),
    ResetWindows,
    Raise(u64),
    Lower(u64),
    CloseLayer(u64),
    Cursor(DVec3),
    ScannerAxes(bool),
    Measure(Measuring),

    /// The T1w with a lesion mask that was just read.
    OpenLesion(Box<Scan>),
    ForgetLesion,
    /// The one that the user names.
    Flair(Option<crate::tissue::Flair>),
    Paint(Dab),
    EndStroke,
    EditMask(MaskEdit),
    Undo,
    Redo,
    MaskSaved(PathBuf),
}

impl Study {
    /// Carries out one change.
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Open(opened) => self.take_in(*opened),
            Change::AddSet(set) => {
                self.mask_history.unused &= set.origin != Origin::Synthetic;
                self.add_set(*set);
            }
            Change::ReplaceSet(index, new) => self.change_set(index, |set| *set = *new),
            Change::Activate(index) => {
                if self.versus == Some(index) {
                    self.versus = Some(self.active);
                }
                self.active = index;
            }
            Change::ShowBeside(index) => self.versus = index,
            Change::ShowSeries(shown) => self.show_series(shown),
            Change::CloseSeries(index) => self.close_series(index),
            Change::CloseActiveSet => {
                if self.active < self.sets.len() {
                    self.sets.remove(self.active);
                    self.active = 0;
                    self.versus = None;
                    self.comparison = None;
                }
            }
            Change::Saved(index, folder) => {
                self.change_set(index, |set| (set.unsaved, set.files) = (false, vec![folder]))
            }
            Change::ScanCopied(file) => {
                if let Some(scan) = &mut self.t1 {
                    scan.path.clone_from(&file);
                }
                self.t1_file = Some(file);
                self.t1_axes = None;
            }
            Change::PutLayer(index, layer) => self.change_set(index, |set| set.put(*layer)),
            Change::PutBundle(index, bundle) => self.change_set(index, |set| set.put_bundle(bundle.0, bundle.1)),
            Change::Scores(scores) => self.comparison = scores.map(|scores| *scores),

            Change::Look(id, look) => {
                if let Some(layer) = self.layers_mut().find(|layer| layer.id == id) {
                    layer.look = look;
                }
            }
            Change::ShowOnly(role) => self.show_only(role),
            Change::ResetWindows => {
                for layer in self.layers_mut() {
                    layer.look.window = layer.natural_window;
                }
            }
            Change::Raise(id) => self.change_order(id, |layers, at| layers.swap(at, (at + 1).min(layers.len() - 1))),
            Change::Lower(id) => self.change_order(id, |layers, at| layers.swap(at, at.saturating_sub(1))),
            Change::CloseLayer(id) => {
                self.common.retain(|layer| layer.id != id);
                self.change_set(self.active, |set| set.close_layer(id));
            }
            Change::Cursor(point) => self.cursor = point,
            Change::ScannerAxes(scanner_axes) => self.scanner_axes = scanner_axes,
            Change::Measure(change) => self.measure(change),

            Change::OpenLesion(scan) => {
                self.t1 = Some(*scan);
                self.start_mask_afresh();
            }
            Change::ForgetLesion => {
                if let Some(scan) = &mut self.t1 {
                    scan.set_lesion(None);
                }
                self.start_mask_afresh();
            }
            Change::Flair(flair) => {
                if let Some(scan) = &mut self.t1 {
                    scan.flair = flair;
                }
            }
            Change::Paint(dab) => self.paint(dab),
            Change::EndStroke => self.end_stroke(),
            Change::EditMask(edit) => self.edit_mask(edit),
            Change::Undo => self.undo(),
            Change::Redo => self.redo(),
            Change::MaskSaved(path) => self.mask_saved(path),
        }
        // There is room for one thing beside the active set.
        self.shown_series.take_if(|shown| shown.arrangement == Arrangement::SideBySide && self.versus.is_some());
    }

    pub(super) fn add_set(&mut self, set: DataSet) {
        let is_first = self.is_empty();
        let earlier = self.active;
        match self.sets.iter().position(|old| old.name == set.name && old.is_made_here && set.is_made_here) {
            Some(index) => (self.sets[index], self.active) = (set, index),
            None => {
                self.active = self.sets.len();
                self.sets.push(set);
            }
        }
        if self.active != earlier {
            self.versus = Some(earlier);
        }
        self.comparison = None;
        // With a pose, the cursor was in the brain already, and the user may have moved it since.
        if is_first || (self.sets.len() == 1 && self.pose.is_none()) {
            self.centre_cursor();
        }
    }

    pub(super) fn centre_cursor(&mut self) {
        self.cursor = self.scene(self.active).landmark();
    }

    fn change_set(&mut self, index: usize, change: impl FnOnce(&mut DataSet)) {
        if let Some(set) = self.sets.get_mut(index) {
            change(set);
        }
    }

    /// `change` is given the list that holds the layer, and its place there.
    fn change_order(&mut self, id: u64, change: impl Fn(&mut [Layer], usize)) {
        for layers in self.sets.iter_mut().map(|set| &mut set.layers).chain([&mut self.common]) {
            if let Some(place) = layers.iter().position(|layer| layer.id == id) {
                change(layers, place);
            }
        }
    }

    fn show_only(&mut self, role: Role) {
        if !self.layers().any(|layer| layer.role == role) {
            return;
        }
        for layer in self.layers_mut().filter(|layer| !layer.role.is_overlay()) {
            layer.look.visible = [Role::T1, role].contains(&layer.role);
            layer.look.in_views = [true; 4];
        }
    }
}
