-- One row for each customer, with its one connection. The id is the connection's id and its
-- organization too.
CREATE TABLE IF NOT EXISTS customers (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    -- The hash of the set-up link's token, and when it stops working, in Unix seconds.
    link_hash TEXT NOT NULL,
    link_expires_at INTEGER NOT NULL,
    -- The IdP's settings as JSON, client secret included. NULL until the customer has saved some.
    settings TEXT,
    -- The issuer or entity id that those settings lead to.
    idp TEXT,
    -- The settings with which a test login last succeeded.
    tested_settings TEXT,
    enabled INTEGER NOT NULL DEFAULT FALSE
);

-- The primary key is what keeps two customers from holding one domain.
CREATE TABLE IF NOT EXISTS domains (
    domain TEXT PRIMARY KEY,
    customer TEXT NOT NULL REFERENCES customers ON DELETE CASCADE
);
CREATE INDEX IF NOT EXISTS domains_of_customer ON domains (customer);

-- A subject means something only at the IdP that gave it, so the key has both.
CREATE TABLE IF NOT EXISTS users (
    customer TEXT NOT NULL REFERENCES customers ON DELETE CASCADE,
    idp TEXT NOT NULL,
    subject TEXT NOT NULL,
    name TEXT,
    email TEXT,
    first_login TEXT NOT NULL DEFAULT (date()),
    PRIMARY KEY (customer, idp, subject)
);
