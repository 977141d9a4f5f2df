pub fn run() -> anyhow::Result<u8> { anyhow::bail!("the server is not built yet") }
