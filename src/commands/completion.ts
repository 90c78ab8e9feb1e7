// Shell completion, made from the commands themselves so that it cannot fall behind them.
import { Argument, type Command } from 'commander'
import { print, withExamples } from './common.js'

interface Place {
  /** The words that lead to a command, such as `daemon start`. */
  readonly path: string
  readonly commands: string[]
  readonly flags: { long: string; description: string; takesValue: boolean; choices?: string[] }[]
}

function placesOf(command: Command, path: string[] = []): Place[] {
  const flags = command
    .createHelp()
    .visibleOptions(command)
    .map(({ long, description, required, argChoices }) => ({
      long: long!,
      description,
      takesValue: required,
      choices: argChoices,
    }))
  const here = { path: path.join(' '), commands: command.commands.map((child) => child.name()), flags }
  return [...command.commands.flatMap((child) => placesOf(child, [...path, child.name()])), here]
}

function bash(places: Place[]): string {
  const choices = new Map(
    places.flatMap(({ flags }) =>
      flags.flatMap(({ long, choices }) => (choices ? [[long, choices] as const] : [])),
    ),
  )
  return [
    '_rootget() {',
    '  local word=${COMP_WORDS[COMP_CWORD]} commands flags',
    '  case ${COMP_WORDS[COMP_CWORD-1]} in',
    ...[...choices].map(
      ([long, values]) =>
        `    ${long}) COMPREPLY=($(compgen -W '${values.join(' ')}' -- "$word")); return ;;`,
    ),
    '  esac',
    '  case "${COMP_WORDS[*]:1:COMP_CWORD-1} " in',
    ...places.map(
      ({ path, commands, flags }) =>
        `    ${path ? `'${path} '` : ''}*) commands='${commands.join(' ')}' flags='${flags.map(({ long }) => long).join(' ')}' ;;`,
    ),
    '  esac',
    '  if [[ $word == -* ]]; then commands=$flags; fi',
    '  COMPREPLY=($(compgen -W "$commands" -- "$word"))',
    '}',
    'complete -o default -F _rootget rootget',
  ].join('\n')
}

function fish(places: Place[]): string {
  const lines = places.flatMap(({ path, commands, flags }) => {
    const seen = path
      ? path
          .split(' ')
          .map((word) => `__fish_seen_subcommand_from ${word}`)
          .join('; and ')
      : '__fish_use_subcommand'
    const start = `complete -c rootget -n '${seen}'`
    return [
      ...(commands.length > 0 ? [`${start} -f -a '${commands.join(' ')}'`] : []),
      ...flags.map(({ long, description, takesValue, choices }) => {
        const value = choices ? ` -x -a '${choices.join(' ')}'` : takesValue ? ' -r' : ''
        return `${start} -l ${long.slice(2)}${value} -d '${description.replace(/['\\]/g, '\\$&')}'`
      }),
    ]
  })
  return lines.join('\n')
}

const SHELLS = {
  bash,
  zsh: (places: Place[]) => `autoload -U +X bashcompinit && bashcompinit\n${bash(places)}`,
  fish,
}

export function registerCompletion(program: Command): void {
  const command = program
    .command('completion')
    .description('print a completion script for a shell')
    .addArgument(new Argument('<shell>').choices(Object.keys(SHELLS)))
  withExamples(command, [
    ['In ~/.bashrc or ~/.zshrc', 'eval "$(rootget completion bash)"'],
    ['For fish', 'rootget completion fish > ~/.config/fish/completions/rootget.fish'],
  ]).action((shell: keyof typeof SHELLS) => print(SHELLS[shell](placesOf(program))))
}
