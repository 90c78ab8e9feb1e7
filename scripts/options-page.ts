// Makes docs/options.md from the table of options. `npm run docs` writes it and docs/aria2.md, and tests keep them current.
import { writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { format, resolveConfig } from 'prettier'
import { isOffered, OPTIONS, type OptionRow, type Place } from '../src/options/table.js'
import { ARIA2_PAGE, aria2Page } from './aria2-page.js'

export const PAGE = fileURLToPath(new URL('../docs/options.md', import.meta.url))

const PLACES: Place[] = ['get', 'list', 'add', 'change', 'global', 'daemon', 'aria2c', 'session']

const INTRODUCTION = `<!-- Made from src/options/ by "npm run docs". -->

# Options

An option has one name everywhere: \`--require-tree\` as a flag, \`require-tree=true\` in a list or the config file, and
\`{"require-tree": "true"}\` over RPC. Where aria2 has another name for it, both work. A switch may be written
\`--name=true\` or \`--name=false\`. Over RPC, one that repeats takes a list or lines, and an empty value unsets.

| Where | Means |
| - | - |
| get | a flag of \`rootget get\` |
| list | a line under an entry of \`get -i\` |
| add | a flag of \`rootget add\`, a line in its list, \`addUri\`, \`addMetalink\` and the page |
| change | \`changeOption\` |
| global | \`changeGlobalOption\` |
| daemon | a flag of \`daemon start\`, or a line of its config file |
| aria2c | a flag of [\`aria2c\`](aria2.md), or a line of \`aria2.conf\` |
| session | a line under an entry of \`aria2c -i\` |

An option that bears on what is written or trusted is obeyed or refused, with exit code 28. Any other is passed over
where it does not apply, and so is one that is set to aria2's default. The daemon's callers cannot name a local file,
so there \`checksum\` and \`tree\` take hashes and URLs only. \`add\` also takes \`-i\`, \`-M\` and \`-Z\`.
[Coming from aria2](aria2.md#options) lists those of aria2's options that are not here.

A path may start with \`~\` or \`$HOME\`. In a list or a config file it may also hold \`\${NAME}\`, or start with \`$NAME/\`,
for any variable of the environment; \`$\${\` is a plain \`\${\`. There an empty value means "not given", but for
\`checksum\`, \`tree\`, \`size\`, \`range\`, \`select-file\` and \`rpc-secret\`, where it is an error. An entry's \`out\` stays under
its \`dir\`, even with a leading slash. \`referer=*\` sends the download's own address. In a config file a value may stand
in quotes, and must if it is text that a \`#\` comment follows.`

const code = (text: string): string => `\`${text}\``
const table = (rows: string[][]): string =>
  rows
    .toSpliced(
      1,
      0,
      rows[0].map(() => '-'),
    )
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n')

function cellsOf(row: OptionRow): string[] {
  const { flag, short, aria2, kind, help, no } = row
  const names = [short && `-${short}`, `--${flag}${kind.word ? ` ${kind.word.toUpperCase()}` : ''}`, aria2]
  const notes = [
    help,
    kind.choices && kind.choices.join(', '),
    kind.repeats && 'repeats',
    no && `${code(`--no-${flag}`)}: ${no}`,
  ]
  return [
    names.flatMap((name) => (name ? code(name) : [])).join(', '),
    notes.filter(Boolean).join('; '),
    row.default ?? '',
    PLACES.filter((place) => isOffered(row, place)).join(', '),
  ]
}

export async function optionsPage(): Promise<string> {
  const groups = [...new Set(OPTIONS.map(({ heading }) => heading))].flatMap((heading) => [
    `## ${heading}`,
    table([
      ['Option', 'Means', 'Default', 'Where'],
      ...OPTIONS.filter((row) => row.heading === heading).map(cellsOf),
    ]),
  ])
  const parts = [INTRODUCTION, ...groups]
  return format(parts.join('\n\n'), { ...(await resolveConfig(PAGE)), filepath: PAGE })
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(PAGE, await optionsPage())
  writeFileSync(ARIA2_PAGE, await aria2Page())
}
