// Shell completion, made from the commands themselves so that it cannot fall behind them.
import { Argument, type Command } from 'commander'
import { print, withExamples } from './common.js'

interface Place {
  /** The words that lead to a command, such as `daemon start`. */
  readonly path: string
  /** What may follow: its commands, or the choices for its argument. */
  readonly names: string[]
  readonly flags: { long: string; description: string; takesValue: boolean; choices?: string[] }[]
}

function placesOf(command: Command, path: string[] = []): Place[] {
  // With no command, the line is a download.
  const implied = command.parent ? [] : command.commands.filter((child) => child.name() === 'get')
  const flags = [command, ...implied]
    .flatMap((each) => each.createHelp().visibleOptions(each))
    .filter(({ long }, index, all) => all.findIndex((other) => other.long === long) === index)
    .flatMap(({ long, description, required, argChoices }) =>
      long ? { long, description, takesValue: required, choices: argChoices } : [],
    )
  const names = [
    ...command.commands.map((child) => child.name()),
    ...command.registeredArguments.flatMap(({ argChoices }) => argChoices ?? []),
  ]
  const here = { path: path.join(' '), names, flags }
  return [...command.commands.flatMap((child) => placesOf(child, [...path, child.name()])), here]
}

/** Shell code for bash and zsh alike. From the words `before` the cursor and the `word` at it, it sets `offers`. */
function chooseOffers(places: Place[]): string[] {
  const choices = new Map(
    places.flatMap(({ flags }) =>
      flags.flatMap(({ long, choices }) => (choices ? [[long, choices] as const] : [])),
    ),
  )
  return [
    '  local offers flags',
    '  case "$before " in',
    ...[...choices].map(([long, values]) => `    *' ${long} ') offers='${values.join(' ')}' ;;`),
    ...places.flatMap(({ path, names, flags }) => {
      const offered = `flags='${flags.map(({ long }) => long).join(' ')}'`
      const branch = `    ${path ? `'${path} '` : ''}*) offers='${names.join(' ')}' ${offered} ;;`
      // After a flag or a target, no command can follow.
      return path ? [branch] : [`    -*|*[:./]*) ${offered} ;;`, branch]
    }),
    '  esac',
    '  if [[ $word == -* ]]; then offers=$flags; fi',
  ]
}

function bash(places: Place[]): string {
  return [
    '_rootget() {',
    '  local before="${COMP_WORDS[*]:1:COMP_CWORD-1}" word=${COMP_WORDS[COMP_CWORD]}',
    ...chooseOffers(places),
    '  COMPREPLY=($(compgen -W "$offers" -- "$word"))',
    '}',
    'complete -o default -F _rootget rootget',
  ].join('\n')
}

function zsh(places: Place[]): string {
  return [
    '_rootget() {',
    '  local before="${words[2,CURRENT-1]}" word=${words[CURRENT]}',
    ...chooseOffers(places),
    '  compadd -- ${=offers} || _files',
    '}',
    'if (( ! $+functions[compdef] )); then autoload -Uz compinit && compinit -i; fi',
    'compdef _rootget rootget',
  ].join('\n')
}

function fish(places: Place[]): string {
  const lines = places.flatMap(({ path, names, flags }) => {
    const seen = path
      ? path
          .split(' ')
          .map((word) => `__fish_seen_subcommand_from ${word}`)
          .join('; and ')
      : '__fish_use_subcommand'
    const start = `complete -c rootget -n '${seen}'`
    return [
      ...(names.length > 0 ? [`${start} -f -a '${names.join(' ')}'`] : []),
      ...flags.map(({ long, description, takesValue, choices }) => {
        const value = choices ? ` -x -a '${choices.join(' ')}'` : takesValue ? ' -r' : ''
        return `${start} -l ${long.slice(2)}${value} -d '${description.replace(/['\\]/g, '\\$&')}'`
      }),
    ]
  })
  return lines.join('\n')
}

const SHELLS = { bash, zsh, fish }

export function registerCompletion(program: Command): void {
  const command = program
    .command('completion')
    .description('print a completion script for a shell')
    .addArgument(new Argument('<shell>').choices(Object.keys(SHELLS)))
  withExamples(command, [
    ['In ~/.bashrc', 'eval "$(rootget completion bash)"'],
    ['In ~/.zshrc', 'eval "$(rootget completion zsh)"'],
    ['For fish', 'rootget completion fish > ~/.config/fish/completions/rootget.fish'],
  ]).action((shell: keyof typeof SHELLS) => print(SHELLS[shell](placesOf(program))))
}
