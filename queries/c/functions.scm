; Functions with a body. The name is the innermost part of the declarator.
(function_definition) @function
