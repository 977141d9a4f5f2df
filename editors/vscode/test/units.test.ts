// The parts of the extension that need no editor.

import assert from "node:assert/strict";
import * as fs from "node:fs";
import * as os from "node:os";
import * as path from "node:path";
import { after, test } from "node:test";

import { findServer } from "../src/programs.ts";
import { type Status, viewOf } from "../src/status.ts";

const root = fs.mkdtempSync(path.join(os.tmpdir(), "racelens-"));
after(() => fs.rmSync(root, { recursive: true }));

function program(name: string): string {
  const file = path.join(root, name);
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, "", { mode: 0o755 });
  return file;
}

const bundled = program("extension/server/racelens");
const installed = program("bin/racelens");
const local = program("project/tools/racelens");
const extension = path.join(root, "extension");
const trusted = { trustedFolder: path.join(root, "project"), searchPath: path.dirname(installed) };
const restricted = { ...trusted, trustedFolder: undefined };

test("the setting comes before the bundled server, and that before the PATH", () => {
  assert.equal(findServer(local, extension, trusted), local);
  assert.equal(findServer("racelens", extension, trusted), installed);
  assert.equal(findServer("", extension, trusted), bundled);
  assert.equal(findServer("", root, trusted), installed);
});

test("a missing server gets advice", () => {
  assert.throws(() => findServer(root, extension, trusted), /Correct racelens.server.path/);
  assert.throws(() => findServer("", root, { ...trusted, searchPath: "" }), /Install it/);
});

test("a path into the workspace needs trust", () => {
  for (const setting of ["tools/racelens", "${workspaceFolder}/tools/racelens"]) {
    assert.equal(findServer(setting, extension, trusted), local);
    assert.throws(() => findServer(setting, extension, restricted), /trusted folder/);
  }
  const searchPath = path.relative(process.cwd(), path.dirname(local));
  assert.throws(() => findServer("racelens", extension, { ...restricted, searchPath }));
});

test("the status item counts races and never calls a doubt race-free", () => {
  const cases: [Status["state"], number, number, string][] = [
    ["race-free", 0, 0, "race-free"],
    ["may-race", 1, 0, "1 race"],
    ["may-race", 2, 3, "2 races, 3 possible"],
    ["may-race", 0, 1, "1 possible race"],
    ["may-race", 0, 0, "not proved"],
    ["incomplete", 0, 0, "incomplete"],
    ["incomplete", 2, 0, "incomplete, 2 races"],
  ];
  for (const [state, likely, possible, expected] of cases) {
    const view = viewOf({ state, likely, possible, message: "why" });
    assert.equal(view.text.split("racelens: ")[1], expected);
    assert.equal(view.tooltip, "why");
  }
});
