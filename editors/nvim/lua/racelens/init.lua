-- What users call: the related accesses of a finding, the possible findings, and a text for the status line.

local M = {}

local function client_of(buffer)
  return vim.lsp.get_clients({ name = 'racelens', bufnr = buffer })[1]
end

--- The findings under the cursor, or else those on its line.
---@return vim.Diagnostic[]
local function findings_at_cursor()
  local row, column = unpack(vim.api.nvim_win_get_cursor(0))
  local on_line = vim.tbl_filter(function(found)
    return found.source == 'racelens'
  end, vim.diagnostic.get(0, { lnum = row - 1 }))
  local under_cursor = vim.tbl_filter(function(found)
    return (found.lnum < row - 1 or found.col <= column)
      and (found.end_lnum > row - 1 or column < found.end_col)
  end, on_line)
  return #under_cursor > 0 and under_cursor or on_line
end

--- Fills the quickfix list with the finding under the cursor and its related places.
function M.related()
  local client, findings = client_of(0), findings_at_cursor()
  if not client or #findings == 0 then
    return vim.notify('racelens: no finding on this line')
  end
  local items = {}
  for _, finding in ipairs(findings) do
    vim.list_extend(items, vim.diagnostic.toqflist({ finding }))
    for _, related in ipairs(finding.user_data.lsp.relatedInformation or {}) do
      -- One at a time, since this function sorts and the server's order matters.
      local item = vim.lsp.util.locations_to_items({ related.location }, client.offset_encoding)[1]
      item.text = related.message
      table.insert(items, item)
    end
  end
  vim.fn.setqflist({}, ' ', { title = 'racelens', items = items })
  vim.cmd('botright copen')
end

--- Shows the possible findings of every project, or hides them again.
function M.toggle_possible()
  for _, client in ipairs(vim.lsp.get_clients({ name = 'racelens' })) do
    local show = vim.tbl_get(client.settings, 'racelens', 'show') == 'all' and 'likely' or 'all'
    client.settings = vim.tbl_deep_extend('force', client.settings, { racelens = { show = show } })
    client:notify('workspace/didChangeConfiguration', { settings = client.settings })
  end
end

--- Fills the quickfix list with the causes of the possible findings, the largest first.
function M.unproved()
  local client = client_of(0)
  if not client then
    return vim.notify('racelens: no server is attached to this buffer')
  end
  client:request('racelens/unproved', vim.empty_dict(), function(failure, causes)
    if failure or #causes == 0 then
      return vim.notify('racelens: ' .. (failure and failure.message or 'no possible findings'))
    end
    local items = vim.tbl_map(function(cause)
      local item = vim.lsp.util.locations_to_items({ cause.location }, client.offset_encoding)[1]
      item.text = ('%d: %s'):format(cause.findings, cause.message)
      return item
    end, causes)
    vim.fn.setqflist({}, ' ', { title = 'racelens: unproved', items = items })
    vim.cmd('botright copen')
  end)
end

local function count_races(status)
  local function races(count)
    return count == 1 and 'race' or 'races'
  end
  if status.likely > 0 then
    local possible = status.possible > 0 and (', %d possible'):format(status.possible) or ''
    return ('%d %s%s'):format(status.likely, races(status.likely), possible)
  elseif status.possible > 0 then
    return ('%d possible %s'):format(status.possible, races(status.possible))
  end
end

--- The verdict in a few words, or '' where no server is attached.
---@param buffer? integer The current buffer by default.
---@return string
function M.status(buffer)
  local client = client_of(buffer or 0)
  local status = client and require('racelens.client').statuses[client.id]
  if not status then
    return ''
  end
  local races = count_races(status)
  if status.state == 'may-race' then
    return races or 'not proved'
  elseif status.state == 'incomplete' and races then
    return 'incomplete, ' .. races
  end
  return status.state
end

return M
