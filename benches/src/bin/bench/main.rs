//! The timings. Arguments pick sections. `load-connections` and those that begin with `serve` are the
//! processes that some of them start.

mod callbacks;
mod connections;
mod delay;
mod guard;
mod hostile;
mod network;
mod redis;
mod scale;
mod store_server;
mod stores;
mod timing;

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    if let [serve, framework, workers] = &args[..]
        && serve == "serve"
    {
        return network::serve(framework, workers.parse().unwrap());
    }
    if let [serve, setup] = &args[..]
        && serve == "serve-store"
    {
        return store_server::serve(serde_json::from_str(setup).unwrap());
    }
    if let [load, folder] = &args[..]
        && load == "load-connections"
    {
        return connections::memory(folder.as_ref());
    }
    if let [serve, framework, folder] = &args[..]
        && serve == "serve-customers"
    {
        return hostile::server::serve(framework, folder.as_ref());
    }
    let sections: [(&str, fn()); 10] = [
        // First, while the heap has no freed memory to reuse.
        ("scale", scale::run),
        ("guard", guard::run),
        ("wrk", network::throughput),
        ("saml", callbacks::saml),
        ("jwt", callbacks::jwt),
        ("sizes", callbacks::sizes),
        ("tails", network::tails),
        ("stores", stores::run),
        ("connections", connections::run),
        ("hostile", hostile::run),
    ];
    for (name, run) in sections {
        if args.is_empty() || args.iter().any(|arg| arg == name) {
            println!("\n# {name}");
            run();
        }
    }
}
