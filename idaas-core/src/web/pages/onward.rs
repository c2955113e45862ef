//! A page that takes the browser on to another address, where a redirect would not work.
//!
//! Applications cannot replace it: it shows for a moment only, and logins and logouts depend on it.

use askama::Template;

use super::policy::Framing;
use super::words::{Language, Words};

/// The HTML and its `Content-Security-Policy`.
pub(crate) fn render(language: Language, url: &str, framing: Framing<'_>) -> (String, String) {
    let words = language.words();
    let html = Onward { language, words, title: words.one_moment, url };
    (html.render().unwrap_or_default(), framing.strict_policy(None))
}

#[derive(Template)]
#[template(path = "onward.html")]
struct Onward<'a> {
    language: Language,
    words: &'static Words,
    title: &'static str,
    url: &'a str,
}
