// Package project holds the tests of the module as a whole: its layers, the purity of
// the lower ones, its recorded API, and the snippets and links in its manual.
package project
