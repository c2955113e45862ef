//! Turns a page's content into HTML.

use std::fmt;

use askama::Template;

use super::content::Content;
use super::policy::Framing;
use super::words::{Language, Words};

const SUBMIT: &str = "document.forms[0].submit()";

/// A page to render, as [`SsoBuilder::pages`](crate::SsoBuilder::pages) gets it. Its text is not
/// escaped.
#[derive(Debug)]
pub struct Page {
    pub(crate) language: Language,
    pub(crate) content: Content,
}

pub(crate) type CustomPages = dyn Fn(&Page) -> Option<String> + Send + Sync;

impl Page {
    /// The language that the browser prefers.
    pub fn language(&self) -> Language {
        self.language
    }

    /// What the page is for.
    pub fn content(&self) -> &Content {
        &self.content
    }

    /// The HTML and its `Content-Security-Policy`.
    pub(crate) fn render(
        &self,
        custom: Option<&CustomPages>,
        framing: Framing<'_>,
    ) -> (String, String) {
        if let Some(html) = custom.and_then(|render| render(self)) {
            // We cannot know what a tricked click would do in the application's own HTML.
            let is_harmless = matches!(self.content, Content::OpenInNewTab { .. });
            return match framing {
                Framing::Anyone if !is_harmless => (html, Framing::Only(&[]).policy()),
                _ => (html, framing.policy()),
            };
        }
        let script = matches!(self.content, Content::Forward { .. }).then_some(SUBMIT);
        let words = self.language.words();
        let html = BuiltIn {
            language: self.language,
            content: &self.content,
            words,
            title: words.title(&self.content),
            may_be_framed: matches!(framing, Framing::Anyone),
        };
        (html.render().unwrap_or_default(), framing.strict_policy(script))
    }
}

/// Shows only the title, because the fields may hold tokens.
impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Content").field(&Language::English.words().title(self)).finish()
    }
}

#[derive(Template)]
#[template(path = "page.html")]
struct BuiltIn<'a> {
    language: Language,
    content: &'a Content,
    words: &'static Words,
    title: &'static str,
    may_be_framed: bool,
}
