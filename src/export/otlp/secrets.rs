//! Keeping passwords and tokens out of errors and `Debug` output.

use percent_encoding::percent_decode_str;
use std::collections::BTreeMap;

const LONGEST_MESSAGE: usize = 500;
/// A value of at least this length is unlikely to occur inside another word by chance.
const DISTINCT: usize = 7;
/// A shorter value is not hidden, because it may well be the receiver's own word, such as `1` or
/// `no`.
const WORD: usize = 4;
/// If a header's or parameter's name contains one of these, its value is hidden however short it
/// is.
const CREDENTIALS: [&str; 6] = ["auth", "cookie", "key", "pass", "secret", "token"];

/// A URL without its user, password and query. It need not be valid.
pub(super) fn without_secrets(url: &str) -> String {
    let scheme = url.find("://").filter(|&at| url[..at].chars().all(char::is_alphanumeric));
    let (scheme, rest) = url.split_at(scheme.map_or(0, |at| at + 3));
    let (user, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
    // Either the password contains `?` or `#`, or the query contains `@`. The secret could be on
    // either side, so hide both.
    let rest = if user.contains(['?', '#']) { "..." } else { rest };
    format!("{scheme}{}", rest.split(['?', '#']).next().unwrap_or_default())
}

/// A header's name, without any value that was put into it by mistake.
pub(super) fn header_name(name: &str) -> &str {
    name.split([':', '=', ' ']).next().unwrap_or_default()
}

/// The secrets that a receiver might echo back, longest first.
pub(super) struct Secrets(Vec<String>);

impl Secrets {
    pub(super) fn of(endpoint: &str, headers: &BTreeMap<String, String>) -> Self {
        let (address, query) = endpoint.split_once('?').unwrap_or((endpoint, ""));
        let user = address.rsplit_once('@').and_then(|(start, _)| start.split_once("://"));
        let password = user.and_then(|(_, user)| user.split_once(':'));
        let in_url = (query.split('&').filter_map(|pair| pair.split_once('=')))
            .chain(password.map(|(_, password)| ("password", password)));
        let headers = headers.iter().map(|(name, value)| (&**name, &**value));

        let mut secrets = Vec::new();
        for (name, value) in headers.chain(in_url) {
            let credential = CREDENTIALS.iter().any(|part| name.to_lowercase().contains(part));
            let decoded = percent_decode_str(value).decode_utf8_lossy();
            let shortest = if credential { 1 } else { WORD };
            let is_scheme = |word: &str| matches!(&*word.to_lowercase(), "basic" | "bearer");
            let words = value.split_whitespace().filter(|word| !is_scheme(word));
            let words = words.chain([value, &decoded]).filter(|word| word.len() >= shortest);
            // JSON may escape the punctuation in a value, so also hide each part between it.
            let runs = value.split(|c: char| !c.is_alphanumeric() && !"-_.".contains(c));
            secrets.extend(words.chain(runs.filter(|run| run.len() >= DISTINCT)).map(String::from));
        }
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        Self(secrets)
    }

    /// Prepares a message from the receiver for a log: short, on one line, and without our secrets.
    pub(super) fn quote(&self, words: &str) -> String {
        let hidden = self.0.iter().fold(words.to_owned(), |words, secret| hide(&words, secret));
        let words = hidden.split(|c: char| c.is_control() || c == ' ');
        let line = words.filter(|word| !word.is_empty()).flat_map(|word| [" ", word]).skip(1);
        line.flat_map(str::chars).take(LONGEST_MESSAGE).collect()
    }
}

fn hide(text: &str, secret: &str) -> String {
    let mut hidden = String::new();
    let mut done = 0;
    for (at, _) in text.match_indices(secret) {
        let end = at + secret.len();
        let inside_word = text[..at].ends_with(char::is_alphanumeric)
            || text[end..].starts_with(char::is_alphanumeric);
        if secret.len() >= DISTINCT || !inside_word {
            hidden.extend([&text[done..at], "*"]);
            done = end;
        }
    }
    hidden + &text[done..]
}
