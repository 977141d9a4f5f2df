-- The plugin in real Neovim, against the `racelens` on the PATH. Each test goes on from the last.
-- Run by `cargo xtask editors`.

local plugin = vim.fn.fnamemodify(arg[0], ':p:h:h')
local original = vim.fn.readfile(plugin .. '/../testing/cache.c')
local folder = vim.fn.tempname()
local file = folder .. '/cache.c'
local UNLOCKED, LOCKED = 'cache.entries--', 'cache.entries++'

local passed, failed = 0, 0

local function test(name, body)
  local ok, problem = xpcall(body, debug.traceback)
  passed, failed = passed + (ok and 1 or 0), failed + (ok and 0 or 1)
  io.write(ok and 'ok      ' or 'FAILED  ', name, '\n', ok and '' or problem .. '\n')
end

local function expect(actual, expected)
  local message = 'expected %s, got %s'
  assert(vim.deep_equal(actual, expected), message:format(vim.inspect(expected), vim.inspect(actual)))
end

local function contains(text, part)
  assert(text:find(part, 1, true), ('%q is not in %q'):format(part, text))
end

local function eventually(observe, expected)
  vim.wait(30000, function()
    return vim.deep_equal(observe(), expected)
  end, 10)
  expect(observe(), expected)
end

--- The row from 1 and the column from 0 of `text` in the example.
local function position(text)
  for row, line in ipairs(original) do
    local column = line:find(text, 1, true)
    if column then
      return { row, column - 1 }
    end
  end
  error(text .. ' is not in the example')
end

local function go_to(text)
  vim.api.nvim_win_set_cursor(0, position(text))
end

local function text_of(buffer)
  return table.concat(vim.api.nvim_buf_get_lines(buffer, 0, -1, true), '\n')
end

local function squiggles()
  return vim.tbl_map(function(found)
    return { found.lnum + 1, found.col }
  end, vim.diagnostic.get(0, { severity = vim.diagnostic.severity.WARN }))
end

local function status()
  return require('racelens').status()
end

local function expect_race()
  eventually(squiggles, { position(LOCKED), position(UNLOCKED) })
  eventually(status, '1 race')
end

local function expect_no_race_until_undone()
  eventually(squiggles, {})
  eventually(status, 'race-free')
  expect(vim.fn.readfile(file), original)
  vim.cmd('silent undo 0')
  expect_race()
end

local function health_report()
  vim.cmd('silent checkhealth racelens')
  local report = text_of(0)
  vim.cmd.bwipeout()
  return report
end

vim.fn.mkdir(folder .. '/.git', 'p')
vim.fn.writefile(original, file)
vim.opt.runtimepath:append(plugin)
vim.cmd.runtime('plugin/racelens.lua')
vim.lsp.enable('racelens')
vim.cmd.edit(file)

test('both racing accesses get a squiggle', expect_race)

test('a code lens names the threads of a function', function()
  eventually(function()
    return vim.iter(vim.lsp.codelens.get(0)):any(function(lens)
      return lens.command and lens.command.title:find('janitor') ~= nil
    end)
  end, true)
end)

test('the quickfix list leads to the other access', function()
  go_to(UNLOCKED)
  vim.cmd.RacelensRelated()
  contains(vim.fn.getqflist()[2].text, 'cache_lock')
  vim.cmd('silent cnext | cclose')
  expect(vim.api.nvim_win_get_cursor(0), position(LOCKED))
end)

test('hover says why an access is safe', function()
  go_to('rounds; i++')
  vim.lsp.buf.hover()
  eventually(function()
    return vim.b.lsp_floating_preview ~= nil
  end, true)
  local window = vim.b.lsp_floating_preview
  local text = text_of(vim.api.nvim_win_get_buf(window)):gsub('`', '')
  vim.api.nvim_win_close(window, true)
  assert(text:find('ordered by barrier b%f[%W]'), text)
end)

test('a quick fix takes the lock', function()
  go_to(UNLOCKED)
  vim.lsp.buf.code_action({
    apply = true,
    filter = function(action)
      return action.title:find('cache_lock') ~= nil
    end,
  })
  local row = position(UNLOCKED)[1]
  eventually(function()
    return vim.tbl_map(vim.trim, vim.api.nvim_buf_get_lines(0, row - 1, row + 2, true))
  end, { 'pthread_mutex_lock(&cache_lock);', UNLOCKED .. ';', 'pthread_mutex_unlock(&cache_lock);' })
  expect_no_race_until_undone()
end)

test('the squiggles go after an unsaved edit', function()
  go_to(UNLOCKED)
  vim.cmd('normal! I// ')
  expect_no_race_until_undone()
end)

test('a header joins the server, and C++ does not', function()
  vim.cmd.edit(folder .. '/other.cpp')
  local cpp = vim.api.nvim_get_current_buf()
  vim.cmd.edit(folder .. '/cache.h')
  eventually(function()
    return #vim.lsp.get_clients({ bufnr = 0 })
  end, 1)
  expect(#vim.lsp.get_clients({ bufnr = cpp }), 0)
  expect(#vim.lsp.get_clients(), 1)
end)

test('a file with no project gets squiggles, and hints when asked', function()
  local alone = vim.fn.tempname() .. '/alone.c'
  vim.fn.mkdir(vim.fs.dirname(alone))
  vim.fn.writefile(original, alone)
  vim.lsp.config('racelens', { settings = { racelens = { inlayHints = true } } })
  vim.cmd.edit(alone)
  expect_race()
  eventually(function()
    return vim.inspect(vim.lsp.inlay_hint.get({ bufnr = 0 })):find('cache_lock') ~= nil
  end, true)
end)

test('possible findings are hidden until asked for, and their causes are listed', function()
  local guessed = vim.fn.tempname() .. '/guessed.c'
  vim.fn.mkdir(vim.fs.dirname(guessed))
  vim.fn.writefile({
    'void subscribe(void (*callback)(void));',
    'int events;',
    'static void on_event(void) { events++; }',
    'int main(void) { subscribe(on_event); return events; }',
  }, guessed)
  vim.cmd.edit(guessed)
  local function hints()
    return #vim.diagnostic.get(0, { severity = vim.diagnostic.severity.HINT })
  end
  eventually(function()
    return status():find('1 possible') ~= nil
  end, true)
  expect(hints(), 0)
  vim.cmd.RacelensPossible()
  eventually(hints, 2)
  vim.cmd.RacelensUnproved()
  eventually(function()
    return vim.inspect(vim.fn.getqflist()):find('`subscribe` is assumed', 1, true) ~= nil
  end, true)
  vim.cmd.cclose()
end)

test('the health check finds the server, or says what to do', function()
  local report = health_report()
  contains(report, vim.fn.exepath('racelens'))
  assert(not report:find('ERROR') and not report:find('WARNING'), report)
  vim.lsp.config('racelens', { cmd = { folder .. '/missing', 'lsp' } })
  contains(health_report(), 'Install racelens')
end)

test('the help file has its tags', function()
  vim.fn.mkdir(folder .. '/doc')
  vim.fn.filecopy(plugin .. '/doc/racelens.txt', folder .. '/doc/racelens.txt')
  vim.cmd.helptags(folder .. '/doc')
  vim.opt.runtimepath:append(folder)
  vim.cmd.help(':RacelensRelated')
  contains(vim.api.nvim_get_current_line(), '*:RacelensRelated*')
end)

io.write(('%d passed, %d failed\n'):format(passed, failed))
vim.cmd(failed == 0 and 'qall!' or 'cquit')
