//! A page that takes the browser on to another address, where a redirect would not work.
//!
//! Applications cannot replace it: it shows for a moment only, and logins and logouts depend on it.

use askama::Template;

use super::policy::Framing;
use super::words::{Language, Words};

/// Appends the page's own fragment to the link, escaped, and follows it. The fragment is left out
/// if the address would be too long for a proxy.
const ADD_FRAGMENT: &str = "var a=document.links[0].href,\
    b=a+encodeURIComponent(location.hash.slice(1));location.replace(b.length<7900?b:a)";

/// The HTML and its `Content-Security-Policy`. With `adds_fragment`, `url` must end in the `=` of
/// the parameter that takes the fragment.
pub(crate) fn render(
    language: Language,
    url: &str,
    adds_fragment: bool,
    framing: Framing<'_>,
) -> (String, String) {
    let words = language.words();
    let html = Onward { language, words, title: words.one_moment, url, adds_fragment };
    (
        html.render().unwrap_or_default(),
        framing.strict_policy(adds_fragment.then_some(ADD_FRAGMENT)),
    )
}

#[derive(Template)]
#[template(path = "onward.html")]
struct Onward<'a> {
    language: Language,
    words: &'static Words,
    title: &'static str,
    url: &'a str,
    adds_fragment: bool,
}
