//! Parses the `$filter` of a stream, such as `EventType eq 'Alert' and not (MessageId eq 'Orv3Pmc.Refusal')`.

use std::iter::Peekable;

use anyhow::{Context, Result, bail, ensure};

use super::event_filter::{Condition, Property};

/// This also bounds the depth of the recursion.
const MAX_TOKENS: usize = 200;

/// The names that a filter can have, but for `SubordinateResources`.
pub(super) const PROPERTIES: [(&str, Property); 6] = [
    ("EventFormatType", Property::EventFormatType),
    ("EventType", Property::EventType),
    ("MessageId", Property::MessageId),
    ("OriginResource", Property::OriginResource),
    ("RegistryPrefix", Property::RegistryPrefix),
    ("ResourceType", Property::ResourceType),
];

/// `encoded` is as it stands in the URI.
pub(super) fn parse(encoded: &str) -> Result<Condition> {
    // No value that an event can have holds a space or a bracket.
    let text = decode(encoded)?.replace('(', " ( ").replace(')', " ) ");
    let tokens: Vec<&str> = text.split_whitespace().map(|token| token.trim_matches(['\'', '"'])).collect();
    ensure!(tokens.len() <= MAX_TOKENS, "it has over {MAX_TOKENS} words");
    let has_subordinates = tokens.windows(3).any(|words| words == ["SubordinateResources", "eq", "true"]);
    let mut parser = Parser { tokens: tokens.into_iter().peekable(), has_subordinates };
    let condition = parser.any()?;
    if let Some(token) = parser.tokens.next() {
        bail!("`and` or `or` should stand in place of {token:?}");
    }
    Ok(condition)
}

fn decode(encoded: &str) -> Result<String> {
    let spaced = encoded.replace('+', " ");
    let mut parts = spaced.split('%');
    let mut text = String::from(parts.next().unwrap_or_default());
    for part in parts {
        let (digits, rest) = part.split_at_checked(2).unwrap_or_default();
        text.push(u8::from_str_radix(digits, 16).ok().context("a % lacks its two digits")?.into());
        text += rest;
    }
    Ok(text)
}

struct Parser<'a> {
    tokens: Peekable<std::vec::IntoIter<&'a str>>,
    has_subordinates: bool,
}

impl<'a> Parser<'a> {
    fn any(&mut self) -> Result<Condition> {
        let mut choices = vec![self.all()?];
        while self.tokens.next_if_eq(&"or").is_some() {
            choices.push(self.all()?);
        }
        Ok(Condition::Any(choices))
    }

    fn all(&mut self) -> Result<Condition> {
        let mut terms = vec![self.term()?];
        while self.tokens.next_if_eq(&"and").is_some() {
            terms.push(self.term()?);
        }
        Ok(Condition::All(terms))
    }

    fn term(&mut self) -> Result<Condition> {
        match self.word()? {
            "not" => Ok(Condition::Not(Box::new(self.term()?))),
            "(" => {
                let inner = self.any()?;
                ensure!(self.tokens.next() == Some(")"), "a bracket is not closed");
                Ok(inner)
            }
            name => self.comparison(name),
        }
    }

    fn comparison(&mut self, name: &str) -> Result<Condition> {
        let operator = self.word()?;
        let value = self.word()?;
        if name == "SubordinateResources" {
            ensure!(operator == "eq" && ["true", "false"].contains(&value), "write {name} eq true");
            // It only says how to take OriginResource, so by itself it admits everything.
            return Ok(Condition::All(Vec::new()));
        }
        let Some(&(_, mut property)) = PROPERTIES.iter().find(|(known, _)| *known == name) else {
            bail!("{name:?} is not in SSEFilterPropertiesSupported");
        };
        if property == Property::OriginResource && self.has_subordinates {
            property = Property::OriginOrAbove;
        }
        let is_equal = Condition::Is(property, value.into());
        match operator {
            "eq" => Ok(is_equal),
            "ne" => Ok(Condition::Not(Box::new(is_equal))),
            _ => bail!("`eq` or `ne` should stand in place of {operator:?}"),
        }
    }

    fn word(&mut self) -> Result<&'a str> {
        self.tokens.next().context("it ends too soon")
    }
}
