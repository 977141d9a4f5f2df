-- The configuration behind `vim.lsp.enable('racelens')`.

---@type vim.lsp.Config
return {
  cmd = { 'racelens', 'lsp' },
  -- Neovim takes every `.h` file for C++.
  filetypes = { 'c', 'cpp' },
  root_markers = { 'racelens.toml', 'compile_commands.json', 'compile_flags.txt', '.git' },
  root_dir = function(buffer, start)
    if vim.bo[buffer].filetype == 'c' then
      return start(nil) -- Leaves the choice to the markers.
    end
    -- A header joins the server of a C project around it, and never starts one.
    local name = vim.api.nvim_buf_get_name(buffer)
    for _, client in ipairs(vim.lsp.get_clients({ name = 'racelens' })) do
      if vim.endswith(name, '.h') and client.root_dir and vim.fs.relpath(client.root_dir, name) then
        return start(client.root_dir)
      end
    end
  end,
  settings = { racelens = { show = 'likely', codeLens = true, inlayHints = false } },
  before_init = function(params, config)
    -- Neovim sends the settings only later, which would load the project twice.
    local options = { statusNotifications = true, racelens = config.settings.racelens }
    params.initializationOptions = vim.tbl_extend('keep', config.init_options or {}, options)
  end,
  handlers = {
    ['racelens/status'] = function(_, status, context)
      require('racelens.client').on_status(context.client_id, status)
    end,
  },
}
