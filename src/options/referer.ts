/** What aria2's `referer=*` stands for: the download's own address. Mirrors share it, so it holds no credentials. */
export function ownAddress(inputs: readonly string[]): string {
  const url = URL.parse(inputs.find((input) => /^\s*https?:/i.test(input)) ?? '')
  return url ? url.origin + url.pathname : ''
}
