// Package yamlfile reads the YAML files that people write for the command, as their editors
// save them, and reports each mistake with its line.
package yamlfile

import (
	"fmt"
	"io"
	"os"
	"strconv"

	"go.yaml.in/yaml/v3"
)

// MaxSize is that of the largest file that is read. 100,000 users with a password hash and no more take 16 MB.
const MaxSize = 64 << 20

// ReadFile reads a file of up to MaxSize.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxSize+1))
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%s is larger than %d MB", path, MaxSize>>20)
	}
	return data, err
}

// New returns a parser whose mistakes name that file.
func New(path string) *Parser { return &Parser{Path: path, Key: "the file"} }

// Parse hands the file's text, as UTF-8, and its tree to read, unless its syntax is wrong or its version is later.
func (p *Parser) Parse(data []byte, version int, read func(text []byte, root *yaml.Node)) {
	p.budget = len(data) + maxExpansion
	text, ok := p.plainText(data)
	if !ok {
		return
	}
	if root, err := p.leanTree(text); err != nil {
		p.badSyntax(text, err)
	} else if p.understands(root, version) {
		read(text, root)
	}
}

// understands looks at the version first: the keys of a later one would all seem mistakes.
func (p *Parser) understands(root *yaml.Node, version int) bool {
	if root == nil {
		p.FailAt(1, `the file is empty; begin it with "version: %d"`, version)
		return false
	}
	for _, e := range p.Entries(root, 0) {
		if found, err := strconv.Atoi(e.Value.Value); e.Key.Value == "version" && err == nil && found > version {
			p.Fail(e.Value, "the file has format version %d, and this release reads up to %d", found, version)
		}
	}
	return len(p.Mistakes) == 0
}
