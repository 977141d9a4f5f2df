// The built extension in real VS Code, against the real server. Each test goes on from the last.

import assert from "node:assert/strict";
import * as fs from "node:fs";
import * as path from "node:path";
import { after, before, suite, test } from "node:test";

import { Workbench } from "./workbench.ts";

const UNLOCKED = "cache.entries--";
const LOCKED = "cache.entries++";

suite("in a trusted workspace", () => {
  const code = new Workbench();
  before(() => code.open({ trusted: true }));
  after(() => code.close());

  async function expectRace(): Promise<void> {
    await code.status("1 race").waitFor();
    await code.squiggles.nth(1).waitFor({ state: "attached" });
    assert.equal(await code.squiggles.count(), 2);
  }

  async function expectNoRace(): Promise<void> {
    await code.status("race-free").waitFor();
    await code.squiggles.first().waitFor({ state: "detached" });
    assert.equal(fs.readFileSync(code.file, "utf8"), code.original, "the edit is not saved");
  }

  test("both racing accesses get a squiggle", expectRace);

  test("a code lens names the threads of a function", async () => {
    await code.page.locator(".codelens-decoration", { hasText: "janitor" }).first().waitFor();
  });

  test("the hover links to the other access", async () => {
    await code.run("View: Close Primary Side Bar");
    const hover = await code.hoverOn(UNLOCKED);
    await hover.getByText(/data race on .?cache\.entries/).first().waitFor();
    const { line, column } = code.positionOf(LOCKED);
    await hover.locator("a", { hasText: `cache.c(${line}, ${column})` }).first().click();
    await code.cursorAt(LOCKED).waitFor();
  });

  test("the Problems panel lists the race and the other access", async () => {
    await code.page.locator('[id="status.problems"]').click();
    await code.problems.filter({ hasText: /data race on .?cache\.entries/ }).first().waitFor();
    const { line, column } = code.positionOf(UNLOCKED);
    await code.problems.filter({ hasText: `cache.c[Ln ${line}, Col ${column}]` }).first().click();
    // The access is selected, which leaves the cursor at its end.
    await code.cursorAt("--;").waitFor();
  });

  test("the hover says why an access is safe", async () => {
    const hover = await code.hoverOn("rounds; i++");
    await hover.filter({ hasText: /ordered by barrier b\b/ }).waitFor();
    await code.page.keyboard.press("Escape");
    if (process.env.RACELENS_SCREENSHOT) await code.screenshot(process.env.RACELENS_SCREENSHOT);
  });

  test("a quick fix takes the lock", async () => {
    await code.goTo(UNLOCKED);
    await code.page.keyboard.press("Control+Period");
    await code.page.locator(".action-widget .monaco-list-row.focused", { hasText: "cache_lock" }).waitFor();
    await code.page.keyboard.press("Enter");
    await expectNoRace();
    const locks = code.page.locator(".view-line", { hasText: "pthread_mutex_lock(&cache_lock)" });
    assert.equal(await locks.count(), 2);
    await code.run("File: Revert File");
    await expectRace();
  });

  test("the squiggles go after an unsaved edit", async () => {
    await code.goTo(UNLOCKED);
    await code.page.keyboard.type("// ");
    await expectNoRace();
    await code.run("File: Revert File");
    await expectRace();
  });

  test("a changed setting reaches the server", async () => {
    const lens = code.page.locator(".codelens-decoration", { hasText: "janitor" }).first();
    await lens.waitFor();
    code.setWorkspaceSettings({ "racelens.codeLens": false });
    await lens.waitFor({ state: "detached" });
  });

  test("a missing server gets advice, and a restart finds it once it is there", async () => {
    const server = path.join(code.folder, "racelens");
    code.setWorkspaceSettings({ "racelens.server.path": server });
    await code.page.locator(".notification-toast", { hasText: "no racelens server" }).waitFor();
    await code.status("error").waitFor();
    await code.squiggles.first().waitFor({ state: "detached" });

    fs.symlinkSync(path.resolve(import.meta.dirname, "../server/racelens"), server);
    await code.run("racelens: Restart Server");
    await expectRace();
  });
});

suite("in Restricted Mode", () => {
  const code = new Workbench();
  after(() => code.close());

  test("the race is found, and the workspace chooses no program", async () => {
    const program = path.join(code.folder, "program");
    code.setWorkspaceSettings({ "racelens.server.path": program, "racelens.compiler": program });
    fs.writeFileSync(program, '#!/bin/sh\ntouch "$0.ran"\n', { mode: 0o755 });
    await code.open({ trusted: false });
    await code.page.locator(".statusbar-item", { hasText: "Restricted Mode" }).waitFor();
    await code.status("1 race").waitFor();
    assert.ok(!fs.existsSync(`${program}.ran`));
  });
});
