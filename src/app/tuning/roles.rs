//! Who trains the model, who chooses its weights, and who tests it.

use std::collections::BTreeMap;

use egui::Ui;
use serde::{Deserialize, Serialize};

use crate::app::widgets::{AMBER, hint, named};
use crate::error::plain_text;
use crate::train::{Holdout, Testing};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Role {
    Train,
    Validate,
    Test,
}

/// The user's choices. Each method is given the labels of everyone who has a pair.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Roles {
    chosen: BTreeMap<String, Role>,
    cross_validates: bool,
}

impl Role {
    const ALL: [Self; 3] = [Self::Train, Self::Validate, Self::Test];

    fn name(self) -> &'static str {
        match self {
            Self::Train => "train",
            Self::Validate => "validate",
            Self::Test => "test",
        }
    }

    /// From three people up, the last fifth tests and the fifth before it validates.
    fn usual(place: usize, people: usize) -> Self {
        let fifth = people.div_ceil(5).min(10);
        match (people, (people - 1 - place) / fifth) {
            (2, 0) | (3.., 1) => Self::Validate,
            (3.., 0) => Self::Test,
            _ => Self::Train,
        }
    }
}

impl Roles {
    fn of(&self, place: usize, people: &[String]) -> Role {
        self.chosen.get(&people[place]).copied().unwrap_or_else(|| Role::usual(place, people.len()))
    }

    fn with(&self, role: Role, people: &[String]) -> Vec<String> {
        (0..people.len()).filter(|&place| self.of(place, people) == role).map(|place| people[place].clone()).collect()
    }

    fn is_cross_validating(&self, people: &[String]) -> bool {
        self.cross_validates && people.len() > 1
    }

    /// Whether anyone is left to train on.
    pub fn can_train(&self, people: &[String]) -> bool {
        self.is_cross_validating(people) || !self.with(Role::Train, people).is_empty()
    }

    /// Who validates, and who tests.
    pub fn split(&self, people: &[String]) -> (Holdout, Testing) {
        if self.is_cross_validating(people) {
            return (Holdout::Automatic, Testing::CrossValidation);
        }
        let [train, validate, test] = Role::ALL.map(|role| self.with(role, people));
        let holdout = match (train.len(), validate.len()) {
            (1, 0) => Holdout::Automatic,
            (_, 0) => Holdout::Nobody,
            _ => Holdout::People(validate),
        };
        (holdout, if test.is_empty() { Testing::Nobody } else { Testing::People(test) })
    }

    /// Another person may get the label of one who is removed.
    pub fn keep_only(&mut self, people: &[String]) {
        self.chosen.retain(|label, _| people.contains(label));
    }

    /// A row of choices for each person.
    pub fn show(&mut self, ui: &mut Ui, people: &[String]) {
        if people.is_empty() {
            return;
        }
        ui.add_enabled(people.len() > 1, egui::Checkbox::new(&mut self.cross_validates, "Cross-validate over people"));
        if self.is_cross_validating(people) {
            hint(ui, "Everyone is tested once, by a model tuned on the others. Your model is then tuned on them all.");
            return;
        }
        for (place, label) in people.iter().enumerate() {
            ui.horizontal_wrapped(|ui| {
                for role in Role::ALL {
                    let choice = ui.selectable_label(self.of(place, people) == role, role.name());
                    if named(choice, &format!("{} on {}", role.name(), plain_text(label))).clicked() {
                        // The others keep the roles that the user saw.
                        self.chosen = (0..people.len()).map(|i| (people[i].clone(), self.of(i, people))).collect();
                        self.chosen.insert(label.clone(), role);
                    }
                }
                ui.label(plain_text(label));
            });
        }
        let (holdout, testing) = self.split(people);
        if !self.can_train(people) {
            ui.colored_label(AMBER, "Nobody is left to train on.");
        } else if holdout == Holdout::Automatic {
            hint(ui, "A fifth of the training brain is kept back to validate.");
        }
        if testing == Testing::Nobody {
            hint(
                ui,
                "Validation chooses the weights, so its scores flatter them. To report a score, test on other people.",
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn from_three_people_up_some_are_tested_and_none_has_two_roles() {
        let labels = |range: std::ops::Range<usize>| range.map(|number| number.to_string()).collect::<Vec<_>>();
        let split = |people| Roles::default().split(&labels(0..people));
        assert_eq!(split(1), (Holdout::Automatic, Testing::Nobody));
        assert_eq!(split(2), (Holdout::People(labels(1..2)), Testing::Nobody));
        assert_eq!(split(3), (Holdout::People(labels(1..2)), Testing::People(labels(2..3))));
        assert_eq!(split(10), (Holdout::People(labels(6..8)), Testing::People(labels(8..10))));
    }
}
