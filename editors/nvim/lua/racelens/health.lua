-- `:checkhealth racelens`.

local M = {}

local health = vim.health

local function check_server(command)
  if vim.fn.executable(command) == 0 then
    return health.error(('cannot run `%s`'):format(command), {
      'Install racelens with Cargo, so that it is on the PATH.',
      "Or name it: vim.lsp.config('racelens', { cmd = { '/path/to/racelens', 'lsp' } })",
    })
  end
  local result = vim.system({ command, '--version' }, { text = true }):wait(10000)
  if result.code == 0 then
    health.ok(('%s (%s)'):format(vim.trim(result.stdout), vim.fn.exepath(command)))
  else
    health.error(('`%s --version` failed: %s'):format(command, vim.trim(result.stderr or '')))
  end
end

local function check_compiler()
  local setting = vim.tbl_get(vim.lsp.config.racelens, 'settings', 'racelens', 'compiler')
  local compiler = setting ~= '' and setting or vim.env.RACELENS_CC or 'cc'
  if vim.fn.executable(compiler) == 1 then
    health.ok(('C compiler: %s'):format(vim.fn.exepath(compiler)))
  else
    health.error(
      ('cannot run the C compiler `%s`, which knows where the system headers are'):format(compiler),
      'Install GCC or Clang, or set `settings.racelens.compiler`.'
    )
  end
end

local function check_running(statuses)
  local clients = vim.lsp.get_clients({ name = 'racelens' })
  if #clients == 0 then
    health.info('no server is running: open a C file')
  end
  for _, client in ipairs(clients) do
    local status = statuses[client.id] or { state = 'starting', message = '' }
    local report = ({ error = health.error, incomplete = health.warn })[status.state] or health.ok
    local line = ('%s: %s'):format(client.root_dir or 'files with no project', status.state)
    report(status.message == '' and line or ('%s (%s)'):format(line, status.message))
  end
end

function M.check()
  health.start('racelens')
  if vim.fn.has('nvim-0.11') == 0 then
    return health.error('racelens needs Neovim 0.11 or later')
  end
  local client = require('racelens.client')
  if client.is_enabled() then
    health.ok('enabled')
  else
    health.warn('not enabled', "Add vim.lsp.enable('racelens') to init.lua.")
  end
  local command = client.command()
  if command then
    check_server(command)
  end
  check_compiler()
  check_running(client.statuses)
end

return M
