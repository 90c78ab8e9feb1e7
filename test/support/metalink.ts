/** A Metalink that lists the file at `url` under each of `names`. */
export const metalinkOf = (url: string, names: string[]): string =>
  `<metalink xmlns="urn:ietf:params:xml:ns:metalink">${names.map((name) => `<file name="${name}"><url>${url}</url></file>`).join('')}</metalink>`
