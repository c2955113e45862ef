//! Reads XML from outside, within limits.

mod document;
mod scan;

pub(crate) use self::document::{Element, parse};
