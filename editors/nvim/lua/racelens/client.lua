-- Keeps each server's status, and the lenses and hints that Neovim does not ask for by itself.

local M = {}

---@class racelens.Status
---@field state 'analysing'|'race-free'|'may-race'|'incomplete'|'error'
---@field likely integer
---@field possible integer
---@field message string

--- By client id.
---@type table<integer, racelens.Status>
M.statuses = {}

function M.is_enabled()
  if vim.lsp.is_enabled then
    return vim.lsp.is_enabled('racelens')
  end
  return vim.lsp._enabled_configs.racelens ~= nil -- Before Neovim 0.11.2.
end

--- The server's program, unless the user starts it with a function.
---@return string?
function M.command()
  local cmd = vim.lsp.config.racelens.cmd
  return type(cmd) == 'table' and cmd[1] or nil
end

local function refresh_lenses(client, buffer)
  if vim.tbl_get(client.settings, 'racelens', 'codeLens') ~= false then
    vim.lsp.codelens.refresh({ bufnr = buffer })
  end
end

---@param client vim.lsp.Client
---@param buffer integer
function M.on_attach(client, buffer)
  refresh_lenses(client, buffer)
  if vim.tbl_get(client.settings, 'racelens', 'inlayHints') then
    vim.lsp.inlay_hint.enable(true, { bufnr = buffer })
  end
end

---@param client_id integer
---@param status racelens.Status
function M.on_status(client_id, status)
  M.statuses[client_id] = status
  local client = vim.lsp.get_client_by_id(client_id)
  if client and status.state ~= 'analysing' then
    for buffer in pairs(client.attached_buffers) do
      refresh_lenses(client, buffer)
    end
  end
  vim.api.nvim_exec_autocmds('User', { pattern = 'RacelensStatus', data = status, modeline = false })
  vim.cmd.redrawstatus({ bang = true })
end

return M
