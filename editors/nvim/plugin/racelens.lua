-- The plugin's commands and autocommands. Everything else loads on first use.

if vim.g.loaded_racelens or vim.fn.has('nvim-0.11') == 0 then
  return
end
vim.g.loaded_racelens = true

vim.api.nvim_create_user_command('RacelensRelated', function()
  require('racelens').related()
end, { desc = 'List the other accesses of the finding under the cursor, with their reasons' })

vim.api.nvim_create_user_command('RacelensPossible', function()
  require('racelens').toggle_possible()
end, { desc = 'Show or hide the possible findings' })

vim.api.nvim_create_user_command('RacelensUnproved', function()
  require('racelens').unproved()
end, { desc = 'List the causes of the possible findings' })

local group = vim.api.nvim_create_augroup('racelens', {})

vim.api.nvim_create_autocmd('LspAttach', {
  group = group,
  callback = function(event)
    local client = vim.lsp.get_client_by_id(event.data.client_id)
    if client and client.name == 'racelens' then
      require('racelens.client').on_attach(client, event.buf)
    end
  end,
})

-- Neovim only logs that a server is missing.
vim.api.nvim_create_autocmd('FileType', {
  group = group,
  pattern = 'c',
  once = true,
  callback = vim.schedule_wrap(function()
    local client = require('racelens.client')
    local command = client.is_enabled() and client.command()
    if command and vim.fn.executable(command) == 0 then
      local message = 'racelens: cannot run `%s`. See :checkhealth racelens'
      vim.notify(message:format(command), vim.log.levels.WARN)
    end
  end),
})
