studies: [tiny]
formats: [html]
