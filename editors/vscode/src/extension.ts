// The extension's entry point: ties commands and settings to the server.

import * as vscode from "vscode";

import { listCauses, togglePossible } from "./possible.ts";
import { Server } from "./server.ts";

/** The settings that name a program. */
const PROGRAMS = ["racelens.server.path", "racelens.compiler"];

let running: Server | undefined;

export async function activate(context: vscode.ExtensionContext): Promise<void> {
  const server = new Server(context);
  running = server;
  context.subscriptions.push(
    vscode.commands.registerCommand("racelens.restart", () => server.restart()),
    vscode.commands.registerCommand("racelens.showOutput", () => server.output.show(true)),
    vscode.commands.registerCommand("racelens.togglePossible", togglePossible),
    vscode.commands.registerCommand("racelens.unproved", async () => listCauses(await server.causes())),
    vscode.workspace.onDidGrantWorkspaceTrust(() => server.restart()),
    vscode.workspace.onDidChangeConfiguration(async (change) => {
      if (PROGRAMS.some((name) => change.affectsConfiguration(name))) await server.restart();
      else if (change.affectsConfiguration("racelens")) await server.sendSettings();
    }),
  );
  await server.restart();
}

export async function deactivate(): Promise<void> {
  await running?.stop();
}
