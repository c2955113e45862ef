//! The store's scripts, and what must be known about its commands.

use redis::{Arg, Cmd, Pipeline};

/// Lists a session under a tag, and drops the entries of sessions that must have expired. It adds
/// first: an emptied set is deleted, and a node whose slot is moving away refuses to make it again.
pub(super) const TAG: &str = "
local now = redis.call('TIME')[1] * 1000
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now - 1000)
if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end";

/// Adds to a counter and returns the sum.
pub(super) const COUNT: &str = "
local sum = redis.call('INCRBY', KEYS[1], ARGV[1])
if sum <= 0 then redis.call('DEL', KEYS[1])
elseif redis.call('PTTL', KEYS[1]) < 0 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return sum";

/// Takes or renews a lock, and returns whether the caller has it. A renewal only sets the expiry, so
/// it also works while Redis is full.
pub(super) const LEASE: &str = "
    local owner = redis.call('GET', KEYS[1])
    if owner == ARGV[1] then return redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
    if owner then return 0 end
    redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
    return 1";

/// Removes a lock if the caller has it.
pub(super) const RELEASE: &str = "
    if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end";

/// Whether the commands may be sent again when nobody knows if the first try arrived.
///
/// The others do harm if they run twice. A second `claim` reports its own mark as a replay. A
/// second `take` finds nothing. A counter
/// counts twice. A late copy of a session's `SET` undoes a token refresh or a logout.
pub(super) fn may_repeat(pipeline: &Pipeline) -> bool {
    pipeline.cmd_iter().all(|command| match word(command, 0) {
        b"GET" | b"PTTL" | b"PEXPIRE" | b"DEL" | b"ZRANGE" | b"ZREM" => true,
        b"EVAL" => [TAG, LEASE, RELEASE].iter().any(|script| word(command, 1) == script.as_bytes()),
        _ => false,
    })
}

/// One word of a command. Its name is word 0.
pub(super) fn word(command: &Cmd, index: usize) -> &[u8] {
    match command.args_iter().nth(index) {
        Some(Arg::Simple(word)) => word,
        _ => &[],
    }
}
