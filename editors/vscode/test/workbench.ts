// Runs real VS Code with the built extension: code-server, shown in Chromium.

import assert from "node:assert/strict";
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import * as os from "node:os";
import * as path from "node:path";
import { createInterface } from "node:readline";

import { type Browser, chromium, type Locator, type Page } from "playwright-core";

const TESTING = path.resolve(import.meta.dirname, "../../testing");
const CODE_SERVER = path.join(TESTING, "code-server/node_modules/code-server/out/node/entry.js");
const EXAMPLE = "cache.c";
const PATIENCE_MS = 60_000;

const USER_SETTINGS = {
  "breadcrumbs.enabled": false,
  "chat.disableAIFeatures": true,
  "editor.fontSize": 14,
  "editor.hover.above": false,
  "editor.matchBrackets": "never",
  "editor.minimap.enabled": false,
  "editor.occurrencesHighlight": "off",
  "editor.stickyScroll.enabled": false,
  "extensions.autoCheckUpdates": false,
  "extensions.autoUpdate": false,
  "extensions.ignoreRecommendations": true,
  "files.autoSave": "off",
  "git.enabled": false,
  "security.workspace.trust.startupPrompt": "never",
  "telemetry.telemetryLevel": "off",
  "window.commandCenter": false,
  "window.title": "${activeEditorShort}",
  "workbench.activityBar.location": "hidden",
  "workbench.colorTheme": "Default Dark Modern",
  "workbench.secondarySideBar.defaultVisibility": "hidden",
  "workbench.startupEditor": "none",
};

function required(variable: string): string {
  return process.env[variable] ?? assert.fail(`${variable} is not set: run cargo xtask editors`);
}

function writeJson(file: string, value: object): void {
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, JSON.stringify(value));
}

export class Workbench {
  readonly home = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), "racelens-")));
  readonly folder = path.join(this.home, "cache");
  readonly file = path.join(this.folder, EXAMPLE);
  readonly original = fs.readFileSync(path.join(TESTING, EXAMPLE), "utf8");
  page!: Page;
  private server: ChildProcess | undefined;
  private browser: Browser | undefined;

  setWorkspaceSettings(settings: object): void {
    writeJson(path.join(this.folder, ".vscode/settings.json"), settings);
  }

  /** Installs the extension and opens the example. */
  async open({ trusted }: { trusted: boolean }): Promise<void> {
    fs.mkdirSync(this.folder, { recursive: true });
    fs.writeFileSync(this.file, this.original);
    const address = await this.serve(trusted);
    this.browser = await chromium.launch({
      executablePath: required("RACELENS_CHROMIUM"),
      args: ["--disable-gpu", "--disable-quic"],
    });
    this.page = await this.browser.newPage({
      viewport: { width: 1100, height: 880 },
      deviceScaleFactor: process.env.RACELENS_SCREENSHOT ? 1.5 : 1,
    });
    this.page.setDefaultTimeout(PATIENCE_MS);
    const payload = JSON.stringify([["openFile", `vscode-remote://${address}${this.file}`]]);
    const query = new URLSearchParams({ folder: this.folder, payload });
    await this.page.goto(`http://${address}/?${query.toString()}`);
    await this.page.locator(".view-line").first().waitFor();
  }

  private async serve(trusted: boolean): Promise<string> {
    const { home } = this;
    writeJson(path.join(home, "data/User/settings.json"), USER_SETTINGS);
    const folders = { XDG_CONFIG_HOME: home, XDG_DATA_HOME: home, XDG_CACHE_HOME: home };
    const env = { ...process.env, ...folders, EXTENSIONS_GALLERY: "{}" };
    const common = [CODE_SERVER, `--user-data-dir=${home}/data`, `--extensions-dir=${home}/exts`];
    const install = [...common, "--install-extension", required("RACELENS_VSIX")];
    execFileSync(process.execPath, install, { env, stdio: "pipe" });

    const off = ["telemetry", "update-check", "getting-started-override", "proxy"];
    if (trusted) off.push("workspace-trust");
    const serve = ["--bind-addr=127.0.0.1:0", "--auth=none", ...off.map((it) => `--disable-${it}`)];
    // In a process group of its own, so that its children end with it.
    const server = spawn(process.execPath, [...common, ...serve], {
      env,
      detached: true,
      stdio: ["ignore", "pipe", "ignore"],
    });
    this.server = server;
    for await (const line of createInterface(server.stdout)) {
      const address = /HTTP server listening on http:\/\/([\d.:]+)/.exec(line)?.[1];
      if (address === undefined) continue;
      setImmediate(() => server.stdout.resume());
      return address;
    }
    return assert.fail("code-server ended before it listened");
  }

  async close(): Promise<void> {
    await this.browser?.close();
    if (this.server?.pid !== undefined && this.server.exitCode === null) {
      process.kill(-this.server.pid, "SIGKILL");
      await once(this.server, "exit");
    }
    fs.rmSync(this.home, { recursive: true, force: true, maxRetries: 5 });
  }

  /** Where `text` first starts in the example, counted from 1. */
  positionOf(text: string): { line: number; column: number } {
    assert.ok(this.original.includes(text), text);
    const before = this.original.slice(0, this.original.indexOf(text)).split("\n");
    return { line: before.length, column: (before.at(-1) ?? "").length + 1 };
  }

  async goTo(text: string): Promise<void> {
    const { line, column } = this.positionOf(text);
    await this.quickOpen(`:${line}:${column}`, `line ${line}`);
    await this.cursorAt(text).waitFor();
  }

  async run(command: string): Promise<void> {
    await this.quickOpen(`>${command}`, command);
  }

  private async quickOpen(input: string, entry: string): Promise<void> {
    await this.page.keyboard.press("F1");
    await this.page.locator(".quick-input-box input").fill(input);
    await this.page.locator(".quick-input-list .monaco-list-row", { hasText: entry }).first().click();
  }

  /** Shows the hover for the start of `text`. */
  async hoverOn(text: string): Promise<Locator> {
    await this.goTo(text);
    await this.run("Show or Focus Hover");
    return this.hover;
  }

  /** Saves a picture of the example from below its includes, with the hover at the cursor. */
  async screenshot(file: string): Promise<void> {
    const { keyboard } = this.page;
    await this.run("Increase Current View Size");
    await this.run("Increase Current View Size");
    for (let line = 0; line < 30; line++) await keyboard.press("Control+ArrowUp");
    for (let line = 0; line < 4; line++) await keyboard.press("Control+ArrowDown");
    await this.run("Show or Focus Hover");
    await this.hover.waitFor();
    await this.page.screenshot({ path: file, animations: "disabled" });
  }

  cursorAt(text: string): Locator {
    const { line, column } = this.positionOf(text);
    const hasText = new RegExp(`Ln ${line}, Col ${column}\\b`);
    return this.page.locator('[id="status.editor.selection"]', { hasText });
  }

  get squiggles(): Locator {
    return this.page.locator(".monaco-editor .squiggly-warning");
  }

  get hover(): Locator {
    return this.page.locator(".monaco-editor .monaco-hover:not(.hidden)");
  }

  get problems(): Locator {
    return this.page.locator(".markers-panel .monaco-list-row");
  }

  status(text: string): Locator {
    return this.page.locator(".statusbar-item", { hasText: `racelens: ${text}` });
  }
}
