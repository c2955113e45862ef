//! What browsers do to a login: many tabs, doubled requests, prefetches, frames and proxies.

mod background;
mod bounds;
mod frames;
mod model;
mod onward;
mod parallel;
mod recovery;
