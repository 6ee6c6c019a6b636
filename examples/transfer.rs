//! Moves an amount from one file to another as one revision: no crash can leave half of it.
//!
//! ```sh
//! echo 100 > ~/Vault/bank/checking; echo 0 > ~/Vault/bank/savings
//! cargo run --example transfer -- ~/Vault/bank checking savings 30
//! ```

use std::error::Error;
use std::fs;
use std::path::Path;

use cameleon_conduit::{ErrorCode, Mount};

const ATTEMPTS: usize = 20;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [bank, from, to, amount] = &arguments[..] else {
        return Err("give a directory, two files in it, and an amount".into());
    };
    let amount = i64::from(amount.parse::<u32>()?);
    let mut mount = Mount::reached_by(bank)?;

    for _ in 0..ATTEMPTS {
        let transaction = mount.begin(bank)?;
        add(&transaction.path().join(to), amount)?;
        if add(&transaction.path().join(from), -amount)? < 0 {
            transaction.roll_back()?;
            return Err("there is not enough to move".into());
        }
        match transaction.commit() {
            Err(error) if error.code == ErrorCode::Conflict => continue,
            outcome => println!("moved in revision {}", outcome?.rev),
        }
        return Ok(());
    }
    Err("the directory keeps changing".into())
}

fn add(account: &Path, amount: i64) -> Result<i64, Box<dyn Error>> {
    let balance = fs::read_to_string(account)?.trim().parse::<i64>()?.saturating_add(amount);
    fs::write(account, format!("{balance}\n"))?;
    Ok(balance)
}
