//! Reads which paths each file of a crate names, in `use` statements and in its code.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// Each file by its module's path, such as `gate::modbus`, with the full paths that it names.
/// Those of the crate itself start with `crate`. The root is the empty string.
pub(crate) struct Sources(pub(crate) BTreeMap<String, BTreeSet<String>>);

impl Sources {
    pub(crate) fn read(folder: &str) -> Self {
        let mut sources = Self(BTreeMap::new());
        sources.read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder), &[]);
        sources
    }

    fn read_folder(&mut self, folder: &Path, parent: &[String]) {
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let stem = path.file_stem().unwrap().to_str().unwrap();
            let mut module = parent.to_vec();
            if !["mod", "lib"].contains(&stem) {
                module.push(stem.into());
            }
            if path.is_dir() {
                self.read_folder(&path, &module);
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                self.add(&module.join("::"), &fs::read_to_string(&path).unwrap());
            }
        }
    }

    pub(crate) fn add(&mut self, module: &str, source: &str) {
        let tokens: Vec<TokenTree> = source.parse::<TokenStream>().unwrap().into_iter().collect();
        let mut scanner = Scanner { children: BTreeSet::new(), paths: BTreeSet::new() };
        for pair in tokens.windows(2) {
            if is_word(&pair[0], "mod") {
                scanner.children.insert(pair[1].to_string());
            }
        }
        scanner.scan(&tokens, format!("crate::{module}").trim_end_matches("::"));
        self.0.insert(module.into(), scanner.paths);
    }

    /// The other files of the crate that this one imports from.
    pub(crate) fn imports(&self, module: &str) -> BTreeSet<&str> {
        let files = self.0[module].iter().filter_map(|path| self.file_of(path));
        files.filter(|&file| file != module).collect()
    }

    fn file_of(&self, path: &str) -> Option<&str> {
        let mut module = path.strip_prefix("crate::")?;
        while !self.0.contains_key(module) {
            module = module.rsplit_once("::").map_or("", |(parent, _)| parent);
        }
        self.0.get_key_value(module).map(|(file, _)| file.as_str())
    }

    /// The files that import one another, directly or through others. Each is listed with the imports at fault.
    pub(crate) fn cycles(&self) -> Vec<String> {
        let mut found = Vec::new();
        for module in self.0.keys() {
            for import in self.imports(module) {
                if self.reachable_from(import).contains(module.as_str()) {
                    found.push(format!("{module} -> {import}"));
                }
            }
        }
        found
    }

    fn reachable_from<'a>(&'a self, start: &'a str) -> BTreeSet<&'a str> {
        let mut seen = BTreeSet::new();
        let mut waiting = vec![start];
        while let Some(module) = waiting.pop() {
            if seen.insert(module) {
                waiting.extend(self.imports(module));
            }
        }
        seen
    }
}

struct Scanner {
    /// The modules that the file declares, which it may name without a prefix.
    children: BTreeSet<String>,
    paths: BTreeSet<String>,
}

impl Scanner {
    fn scan(&mut self, tokens: &[TokenTree], module: &str) {
        let mut at = 0;
        while at < tokens.len() {
            let starts_a_path = matches!(tokens[at], TokenTree::Ident(_)) && is_separator(tokens, at + 1);
            if starts_a_path {
                let is_child = self.children.contains(&tokens[at].to_string());
                let is_relative = is_child || is_word(&tokens[at], "super") || is_word(&tokens[at], "self");
                at += self.take_path(&tokens[at..], if is_relative { module } else { "" });
                continue;
            }
            if let TokenTree::Group(group) = &tokens[at] {
                let inner: Vec<TokenTree> = group.stream().into_iter().collect();
                let is_visibility = at >= 1 && is_word(&tokens[at - 1], "pub");
                if at >= 2 && is_word(&tokens[at - 2], "mod") {
                    self.scan(&inner, &format!("{module}::{}", tokens[at - 1]));
                } else if !is_visibility {
                    self.scan(&inner, module);
                }
            }
            at += 1;
        }
    }

    /// Takes `a::b`, or each path of `a::{b, c::d}`. Returns how many tokens that was.
    fn take_path(&mut self, tokens: &[TokenTree], prefix: &str) -> usize {
        let mut path = prefix.to_owned();
        let mut at = 0;
        while let Some(TokenTree::Ident(name)) = tokens.get(at) {
            if name == "super" {
                path.truncate(path.rfind("::").unwrap());
            } else if path.is_empty() {
                path = name.to_string();
            } else if name != "self" {
                path = format!("{path}::{name}");
            }
            at += 1;
            if !is_separator(tokens, at) {
                break;
            }
            at += 2;
            if let Some(TokenTree::Group(group)) = tokens.get(at)
                && group.delimiter() == Delimiter::Brace
            {
                let inner: Vec<TokenTree> = group.stream().into_iter().collect();
                for branch in inner.split(|token| is_mark(token, ',')).filter(|branch| !branch.is_empty()) {
                    self.take_path(branch, &path);
                }
                return at + 1;
            }
        }
        self.paths.insert(path);
        at
    }
}

fn is_word(token: &TokenTree, word: &str) -> bool {
    matches!(token, TokenTree::Ident(name) if name == word)
}

fn is_mark(token: &TokenTree, mark: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == mark)
}

fn is_separator(tokens: &[TokenTree], at: usize) -> bool {
    tokens.get(at..at + 2).is_some_and(|pair| pair.iter().all(|token| is_mark(token, ':')))
}
