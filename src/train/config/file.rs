//! The user's own settings, as changes to a recipe's defaults.

use std::path::Path;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::recipe::usual_patience;
use super::{Config, Recipe, Size};
use crate::error::{Error, InFile, Result};
use crate::formats::read_text;

impl Config {
    /// A recipe's defaults, changed by a TOML file. `recipe` overrides the file's own.
    pub fn from_file(path: &Path, recipe: Option<Recipe>, fine_tuning: bool) -> Result<Self> {
        Self::from_toml(&read_text(path)?, recipe, fine_tuning).in_file(path)
    }

    fn from_toml(text: &str, recipe: Option<Recipe>, fine_tuning: bool) -> Result<Self> {
        #[derive(Deserialize)]
        struct Choice {
            recipe: Option<Recipe>,
            size: Option<Size>,
            patience: Option<toml::Value>,
        }
        let invalid = |error: toml::de::Error| {
            Error::Failed(format!("not valid settings: {}", error.to_string().trim().replace('\n', " ")))
        };
        let choice: Choice = toml::from_str(text).map_err(invalid)?;
        let defaults =
            Self::usual(recipe.or(choice.recipe).unwrap_or_default(), choice.size.unwrap_or(Size::Small), fine_tuning);
        let mut settings = toml::Table::try_from(&defaults).map_err(Error::failed)?;
        for (key, value) in text.parse::<toml::Table>().map_err(invalid)? {
            match (settings.get_mut(&key), value) {
                (Some(toml::Value::Table(table)), toml::Value::Table(changes)) => table.extend(changes),
                (_, value) => {
                    settings.insert(key, value);
                }
            }
        }
        let mut config = Self { recipe: defaults.recipe, ..settings.try_into().map_err(invalid)? };
        if choice.patience.is_none() {
            config.patience = usual_patience(config.validate_every);
        }
        config.check()?;
        Ok(config)
    }

    /// The recipe, and all that differs from its defaults. The same command gives the same changes, also once the
    /// defaults are others.
    pub fn changes(&self, fine_tuning: bool) -> Value {
        fn differences(own: &Value, usual: &Value) -> Value {
            let Some(table) = own.as_object() else { return own.clone() };
            let changed = table.iter().filter(|(key, value)| usual[key] != **value);
            changed.map(|(key, value)| (key.clone(), differences(value, &usual[key]))).collect::<Map<_, _>>().into()
        }
        let usual = Self::usual(self.recipe, self.size, fine_tuning);
        json!([self.recipe, self.size, differences(&json!(self), &json!(usual))])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::train::config::LossWeights;

    #[test]
    fn file_changes_only_what_it_names() {
        let config =
            Config::from_toml("recipe = 'ma-cyclegan'\nsteps = 7\n[loss]\ncycle_x = 2\n", None, false).unwrap();
        let defaults = Config::new(Recipe::MaCyclegan, Size::Small);
        assert_eq!(config, Config { steps: 7, loss: LossWeights { cycle_x: 2.0, ..defaults.loss }, ..defaults });
    }

    #[test]
    fn mistakes_are_named() {
        for (text, cause) in [
            ("stpes = 3", "stpes"),
            ("batch = 0", "batch"),
            ("patch = [30, 32, 32]", "multiples"),
            ("steps = 'many'", "steps"),
        ] {
            let error = Config::from_toml(text, None, false).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_plateau_lasts_ten_of_the_papers_epochs_however_often_it_is_looked_for() {
        let steps = |text: &str| {
            let config = Config::from_toml(text, Some(Recipe::MaCyclegan), false).unwrap();
            config.patience * config.validate_every
        };
        assert_eq!(["", "validate_every = 2500", "patience = 3"].map(steps), [62_500, 62_500, 300]);
    }
}
