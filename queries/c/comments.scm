; Every comment, in which suppressions are looked for.
(comment) @comment
