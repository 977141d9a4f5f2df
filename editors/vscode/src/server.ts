// Starts, stops and configures the language server.

import * as vscode from "vscode";
import {
  DidChangeConfigurationNotification,
  LanguageClient,
  RevealOutputChannelOn,
  State,
} from "vscode-languageclient/node";

import type { Cause } from "./possible.ts";
import { expand, findServer, SetupError, type Surroundings } from "./programs.ts";
import type { Status } from "./status.ts";
import { StatusItem } from "./statusItem.ts";

const C_FILES = [
  { scheme: "file", language: "c" },
  // VS Code takes every `.h` file for C++.
  { scheme: "file", language: "cpp", pattern: "**/*.h" },
];

export class Server {
  readonly output = vscode.window.createOutputChannel("racelens", { log: true });
  private readonly status = new StatusItem(C_FILES);
  private readonly extensionPath: string;
  private client: LanguageClient | undefined;
  private pending = Promise.resolve();

  constructor(context: vscode.ExtensionContext) {
    this.extensionPath = context.extensionPath;
    context.subscriptions.push(this.output, this.status);
  }

  restart(): Promise<void> {
    return this.inTurn(async () => {
      await this.stopClient();
      await this.startClient();
    });
  }

  stop(): Promise<void> {
    return this.inTurn(() => this.stopClient());
  }

  sendSettings(): Promise<void> {
    return this.inTurn(async () => {
      if (!this.client?.isRunning()) return;
      const settings = { racelens: serverSettings() };
      await this.client.sendNotification(DidChangeConfigurationNotification.type, { settings });
    });
  }

  async causes(): Promise<Cause[]> {
    return (await this.client?.sendRequest<Cause[]>("racelens/unproved", {})) ?? [];
  }

  /** Runs one change at a time, so that two restarts never leave two servers. */
  private inTurn(change: () => Promise<void>): Promise<void> {
    this.pending = this.pending.then(change).catch((error) => void this.report(error));
    return this.pending;
  }

  private async startClient(): Promise<void> {
    const setting = configuration().get("server.path", "");
    const command = findServer(setting, this.extensionPath, surroundings());
    // The client would hide a wrong setting behind a message of its own.
    serverSettings();
    this.output.info(`Starting ${command}`);
    const client = new LanguageClient(
      "racelens",
      "racelens",
      { command, args: ["lsp"] },
      {
        documentSelector: C_FILES,
        diagnosticCollectionName: "racelens",
        outputChannel: this.output,
        revealOutputChannelOn: RevealOutputChannelOn.Never,
        // A function, so that a server that is restarted after a crash gets the current settings.
        initializationOptions: () => ({ statusNotifications: true, racelens: serverSettings() }),
      },
    );
    client.onNotification("racelens/status", (status: Status) => {
      if (this.client === client) this.status.show(status);
    });
    client.onDidChangeState(({ newState }) => {
      if (this.client !== client) return;
      if (newState === State.Starting) this.status.showState("analysing", "The server is starting.");
      if (newState === State.Stopped) this.status.showState("error", "The server has stopped.");
    });
    this.client = client;
    await client.start();
  }

  private async stopClient(): Promise<void> {
    const client = this.client;
    this.client = undefined;
    try {
      await client?.dispose();
    } catch (error) {
      // A server that hangs or never started must not stand in the way of the next one.
      this.output.warn(`The server did not stop cleanly: ${String(error)}`);
    }
  }

  private async report(error: unknown): Promise<void> {
    const isSetup = error instanceof SetupError;
    const message = isSetup ? error.message : `The racelens server failed: ${String(error)}`;
    this.output.error(message);
    this.status.showState("error", message);
    // The client shows a message of its own when a server fails.
    if (isSetup && (await vscode.window.showErrorMessage(message, "Open Settings"))) {
      await vscode.commands.executeCommand("workbench.action.openSettings", "racelens");
    }
  }
}

/** In Restricted Mode, VS Code leaves out what the workspace says for the server and compiler. */
function configuration(): vscode.WorkspaceConfiguration {
  return vscode.workspace.getConfiguration("racelens");
}

function surroundings(): Surroundings {
  const folder = vscode.workspace.workspaceFolders?.[0]?.uri.fsPath;
  return {
    trustedFolder: vscode.workspace.isTrusted ? folder : undefined,
    searchPath: process.env.PATH ?? "",
  };
}

function serverSettings() {
  const settings = configuration();
  return {
    show: settings.get<string>("show"),
    compiler: expand(settings.get("compiler", ""), surroundings()) || undefined,
    codeLens: settings.get<boolean>("codeLens"),
    inlayHints: settings.get<boolean>("inlayHints"),
  };
}
