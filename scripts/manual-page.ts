// Makes dist/rootget.1 from the commands and the table of options. Run by build.js.
import type { Command, Option } from 'commander'
import { readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { createProgram } from '../src/commands/all.js'
import { jsonOption } from '../src/commands/common.js'
import { flagOf } from '../src/commands/flags.js'
import { GET_EXAMPLES } from '../src/commands/get.js'
import { mostUsed } from '../src/options/most-used.js'
import { optionsFor, type OptionRow } from '../src/options/table.js'
import { VERSION } from '../src/util/package.js'

const GLYPHS: Record<string, string> = {
  '\\': '\\e',
  '-': '\\-',
  "'": '\\(aq',
  '"': '\\(dq',
  '`': '\\(ga',
  '~': '\\(ti',
  '^': '\\(ha',
}

const glyphOf = (letter: string): string =>
  GLYPHS[letter] ?? `\\[u${letter.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}]`

/** One line that roff prints as it is, and that can be pasted into a shell. */
export const roff = (text: string): string =>
  text
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim()
    .replace(/[\\\-'"`~^]|[^ -~]/gu, glyphOf)
    .replace(/^\./, '\\&.')

const section = (title: string): string => `.SH "${roff(title)}"`
const subsection = (title: string): string => `.SS "${roff(title)}"`
const paragraph = (text: string): string => `.PP\n${roff(text)}`
const item = (name: string, text: string): string => `.TP\n\\fB${roff(name)}\\fR\n${roff(text)}`
const example = (line: string): string => `.PP\n.RS 4\n.nf\n${roff(line)}\n.fi\n.RE`

const program = createProgram()
const help = program.createHelp()
const optionItem = (option: Option): string => item(option.flags, help.optionDescription(option))

function rowItems(row: OptionRow): string[] {
  const option = flagOf(row)
  const names = row.aria2 ? `${option.flags}, --${row.aria2}` : option.flags
  return [item(names, help.optionDescription(option)), ...(row.no ? [item(`--no-${row.flag}`, row.no)] : [])]
}

const GET_ROWS = optionsFor('get').filter(({ hidden }) => !hidden)

/** An option that is just as `get` has it is only named. */
function commandItems(command: Command, path: string): string[] {
  if (command.commands.length > 0)
    return command.commands.flatMap((child) => commandItems(child, `${path} ${child.name()}`))
  const isShared = ({ flags, description }: Option): boolean =>
    GET_ROWS.map((row) => flagOf(row)).some(
      (flag) => flag.flags === flags && flag.description === description,
    )
  const options = help.visibleOptions(command).filter(({ long }) => long !== '--help')
  const shared = options.filter(isShared).map(({ long }) => long)
  const head = [subsection(`${path} ${command.usage()}`), roff(help.subcommandDescription(command))]
  if (path === 'rootget get') return [...head, paragraph('Its options are under OPTIONS.')]
  return [
    ...head,
    ...options.filter((option) => !isShared(option)).map(optionItem),
    ...(shared.length > 0 ? [paragraph(`It also takes these of the OPTIONS: ${shared.join(', ')}.`)] : []),
  ]
}

function exitItems(): string[] {
  const page = readFileSync(new URL('../docs/commands.md', import.meta.url), 'utf8')
  const rows = [...page.slice(page.indexOf('## Exit codes')).matchAll(/^\| (\d+) +\| (.*?) +\|$/gm)]
  if (rows.length === 0) throw new Error('docs/commands.md has no table of exit codes')
  return rows.map(([, code, meaning]) => item(code, meaning.replaceAll('`', '')))
}

export function manualPage(): string {
  const topics = [...new Set(GET_ROWS.map(({ heading }) => heading))].flatMap((heading) => [
    subsection(heading),
    ...GET_ROWS.filter((row) => row.heading === heading).flatMap(rowItems),
    ...(heading === 'Output' ? [optionItem(jsonOption())] : []),
  ])
  const lines = [
    `.TH ROOTGET 1 "" "rootget ${roff(VERSION)}" "User Commands"`,
    // A flag must not be broken by a hyphen. The macros of groff 1.23 reset both settings from HY and AD.
    '.nr HY 0\n.ds AD l\n.nh\n.ad l',
    section('NAME'),
    'rootget \\- download a file from many mirrors and peers at once, and verify it',
    section('SYNOPSIS'),
    '\\fBrootget\\fR [\\fIoptions\\fR] \\fItarget\\fR...\n.br\n\\fBrootget\\fR \\fIcommand\\fR [\\fIoptions\\fR]',
    section('DESCRIPTION'),
    roff('rootget downloads a file, and checks it as it arrives:'),
    example('rootget https://example.org/big.iso --checksum sha-256=HEX'),
    paragraph(
      `A target is a URL, a link in quotes, a URN, a torrent, a Metalink or hf://OWNER/REPO. Several URLs are mirrors
      of one file. If a download is stopped, the same command carries on.`,
    ),
    paragraph(
      `The options have aria2's names and letters. The common flags of curl and wget, such as -L, -O, -H, -C -, -P and
      --limit-rate, work too, or get a hint. Sizes take the suffixes K, M and G, which are powers of 1024. Times take
      s, m, h and d.`,
    ),
    section('OPTIONS'),
    subsection('Most used'),
    ...mostUsed(GET_ROWS).flatMap(rowItems),
    ...topics,
    section('COMMANDS'),
    ...commandItems(program, 'rootget'),
    section('EXAMPLES'),
    ...GET_EXAMPLES.flatMap(([what, line]) => [paragraph(`${what}:`), example(line)]),
    section('EXIT STATUS'),
    ...exitItems(),
    section('SEE ALSO'),
    '\\fBaria2c\\fR(1), \\fBcurl\\fR(1), \\fBwget\\fR(1)',
    paragraph(
      'The whole manual is in the docs folder of the package, under the folder that "npm root -g" prints.',
    ),
  ]
  return `${lines.join('\n')}\n`
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  writeFileSync(new URL('../dist/rootget.1', import.meta.url), manualPage())
