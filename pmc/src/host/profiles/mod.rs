//! Profiles from files: the built-in ones, and a user's own. `docs/profiles.md` describes each key.
//!
//! `keys` is what a file says. A `draft` starts from another profile or from nothing, takes its registers from a
//! `rackmon` map if there is one, and then the file's `changes`. `checks` refuses a draft that cannot work, and
//! `build` works out the rest of the profile.
//!
//! A profile lives as long as the process, so the memory of each file that is loaded is never freed.

mod build;
mod changes;
mod checks;
mod draft;
mod keys;
mod rackmon;

use std::path::Path;
use std::sync::OnceLock;

use pmc_core::model::text::suggestion;
use pmc_core::profile::{ORV3, Profile};

use super::files::toml_file::{FileError, TomlFile};
use draft::{Draft, Problem};
use keys::ProfileFile;
use rackmon::RackmonMap;

struct BuiltIn {
    name: &'static str,
    /// The name of its map in rackmon.
    rackmon_name: &'static str,
    /// `None` for the one whose table also drives our firmware.
    text: Option<&'static str>,
}

const BUILT_IN: [BuiltIn; 5] = [
    BuiltIn { name: "orv3-bbu", rackmon_name: "ORV3_BBU", text: None },
    BuiltIn {
        name: "orv3-psu",
        rackmon_name: "ORV3_PSU",
        text: Some(include_str!("../../../profiles/orv3-psu.toml")),
    },
    BuiltIn {
        name: "hpr-bbu",
        rackmon_name: "ORV3_HPR_BBU",
        text: Some(include_str!("../../../profiles/hpr-bbu.toml")),
    },
    BuiltIn {
        name: "hpr-psu",
        rackmon_name: "ORV3_HPR_PSU",
        text: Some(include_str!("../../../profiles/hpr-psu.toml")),
    },
    BuiltIn {
        name: "hpr-cbu",
        rackmon_name: "ORV3_HPR_CBU",
        text: Some(include_str!("../../../profiles/hpr-cbu.toml")),
    },
];

pub const BUILT_IN_NAMES: [&str; BUILT_IN.len()] =
    [BUILT_IN[0].name, BUILT_IN[1].name, BUILT_IN[2].name, BUILT_IN[3].name, BUILT_IN[4].name];

/// `None` if no built-in profile has this name.
pub fn built_in(name: &str) -> Option<&'static Profile> {
    static LOADED: [OnceLock<Option<&Profile>>; BUILT_IN.len()] = [const { OnceLock::new() }; BUILT_IN.len()];
    let index = BUILT_IN.iter().position(|profile| profile.name == name)?;
    let Some(text) = BUILT_IN[index].text else { return Some(&ORV3) };
    let path = Path::new(name);
    *LOADED[index].get_or_init(|| from_file(&TomlFile::from_text(path, text), path).ok())
}

/// The built-in profile of this name, or that in the file at this path from `folder`. `None` if it is neither.
pub(crate) fn find(name: &str, folder: &Path) -> Option<Result<&'static Profile, FileError>> {
    if let Some(profile) = built_in(name) {
        return Some(Ok(profile));
    }
    let path = folder.join(name);
    (name.contains(['.', '/']) || path.is_file()).then(|| load(&path))
}

/// What to say of a name that no built-in profile has.
pub(crate) fn no_such_profile(name: &str) -> String {
    match suggestion(name, BUILT_IN_NAMES) {
        Some(near) => format!("no profile is named `{name}`; did you mean `{near}`?"),
        None => format!("no profile is named `{name}`; those built in are {}", BUILT_IN_NAMES.join(", ")),
    }
}

/// Reads a profile, or a rackmon map of a module that has a built-in one.
pub fn load(path: &Path) -> Result<&'static Profile, FileError> {
    let file = TomlFile::open(path)?;
    if !file.text().trim_start().starts_with('{') {
        return from_file(&file, path);
    }
    let map = RackmonMap::parse(&file)?;
    let Some(like) = BUILT_IN.iter().find(|profile| profile.rackmon_name == map.name) else {
        let advice = if map.name.contains("_PMM") {
            "it describes a shelf's controller, so name the map of the shelf's modules"
        } else {
            "name this file as `rackmon_map` in a profile, with the facts that it lacks"
        };
        let message = format!("no built-in profile is for the map {}; {advice}", map.name);
        return Err(file.error_in_whole(message));
    };
    let mut draft = built_in_draft(like.name).map_err(|problem| file.error_in_whole(problem))?;
    map.replace_registers(&mut draft);
    finish(draft, path).map_err(|problem| file.error_in_whole(problem))
}

fn from_file(file: &TomlFile, path: &Path) -> Result<&'static Profile, FileError> {
    let draft = draft_of(file, path)?;
    finish(draft, path).map_err(|problem| file.error_at(&problem.key, problem.message))
}

fn finish(draft: Draft, path: &Path) -> Result<&'static Profile, Problem> {
    let name = path.file_stem().unwrap_or_default().to_string_lossy();
    checks::check(&draft)?;
    build::profile(draft, &name)
}

fn draft_of(file: &TomlFile, path: &Path) -> Result<Draft, FileError> {
    let locate = |problem: Problem| file.error_at(&problem.key, problem.message);
    let keys: ProfileFile = file.parse()?;
    let mut draft = match &keys.like {
        Some(name) => built_in_draft(name).map_err(locate)?,
        None => Draft::default(),
    };
    if let Some(map_path) = &keys.rackmon_map {
        let map_file = TomlFile::open(&path.parent().unwrap_or(path).join(map_path))?;
        RackmonMap::parse(&map_file)?.replace_registers(&mut draft);
    }
    changes::apply(keys, &mut draft).map_err(locate)?;
    Ok(draft)
}

fn built_in_draft(name: &str) -> Result<Draft, Problem> {
    let Some(profile) = BUILT_IN.iter().find(|profile| profile.name == name) else {
        return Err(Problem::new("like", no_such_profile(name)));
    };
    let Some(text) = profile.text else { return Ok(Draft::of(&ORV3)) };
    let path = Path::new(name);
    draft_of(&TomlFile::from_text(path, text), path).map_err(|error| Problem::new("like", error.to_string()))
}
