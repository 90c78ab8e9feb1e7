// Reads the examples out of the manual.
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url))

/** Every fenced block of a page, with the heading above it. `page` is a path in the checkout. */
export function blocksOf(page: string) {
  const text = readFileSync(join(CHECKOUT, page), 'utf8')
  const blocks: { page: string; heading: string; language: string; code: string }[] = []
  let heading = ''
  for (const [, title, , language, code] of text.matchAll(
    /^#+ (.*)$|^ *(`{3,}|~{3,})(.*)\n([^]*?)^ *\2$/gm,
  )) {
    if (title) heading = title
    else blocks.push({ page, heading, language, code })
  }
  return blocks
}

export const commandsUnder = (page: string, heading: string) =>
  blocksOf(page)
    .filter((block) => block.heading === heading)
    .map(({ code }) => code)

/** The JavaScript and TypeScript blocks of all the pages in docs/. */
export const programs = () =>
  (readdirSync(join(CHECKOUT, 'docs'), { recursive: true }) as string[])
    .filter((name) => name.endsWith('.md'))
    .flatMap((name) => blocksOf(`docs/${name}`))
    .filter(({ language }) => /^([cm]?[jt]s|(java|type)script)\b/.test(language))
