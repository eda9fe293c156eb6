//! The table of modules in `docs/architecture.md` is true to the code.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

fn sources(path: &Path) -> Vec<PathBuf> {
    if path.file_name().unwrap().to_string_lossy().contains("test") {
        return Vec::new();
    }
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

#[test]
fn a_module_uses_only_those_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let manual = std::fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let table = manual.lines().skip_while(|line| !line.starts_with("| In `src/`")).skip(2);
    let mut rows = BTreeMap::new();
    for (row, line) in table.take_while(|line| line.starts_with('|')).enumerate() {
        let names = line.split('|').nth(1).unwrap().split('`').skip(1).step_by(2);
        rows.extend(names.map(|name| (name, row)));
    }

    let mut modules = Vec::new();
    for file in sources(&root.join("src")) {
        let top = file.strip_prefix(root.join("src")).unwrap().iter().next().unwrap();
        let module = top.to_str().unwrap().trim_end_matches(".rs").to_owned();
        if ["lib", "main"].contains(&&*module) {
            continue;
        }
        let text = std::fs::read_to_string(&file).unwrap();
        let code = text.lines().take_while(|line| *line != "mod tests {").filter(|line| !line.trim().starts_with("//"));
        for path in code.flat_map(|line| line.split("crate::").skip(1)) {
            let list = path.strip_prefix('{').map_or(vec![path], |list| list.split(", ").collect());
            for used in list.iter().filter_map(|path| path.split(|c: char| !c.is_ascii_lowercase()).next()) {
                assert!(used == module || rows.get(used) < rows.get(&*module), "{} uses {used}", file.display());
            }
        }
        modules.push(module);
    }
    modules.sort();
    modules.dedup();
    assert_eq!(modules, Vec::from_iter(rows.into_keys()));
}
