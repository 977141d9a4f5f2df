; What hover and fixes treat as one step of a function.
(statement) @statement
(declaration) @statement
(field_declaration) @statement
