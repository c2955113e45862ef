mod client_key;
mod crowds;
mod login;
mod logout;
mod real;
mod recheck;
mod replies;
mod tokens;
