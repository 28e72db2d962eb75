#[path = "../../common/mod.rs"]
mod common;
mod contenders;
mod race;
mod targets;
fn main() {
    if std::env::args().nth(1).as_deref() == Some("peers") { for (n,_,c) in contenders::field() { println!("{n} {:.2?}", [1,2].map(|t| race::race(t,&contenders::floor(),&c).ratio)); } return }
    targets::run();
}
