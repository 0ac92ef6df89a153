// Package simulation tests whole clients and a whole server together, on a network in
// memory that fails in ways drawn from a seed. docs/reliability.md describes it.
package simulation
