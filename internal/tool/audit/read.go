package audit

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/go-mcptt/mcptt/server"
)

// maxLine is far above any line that a server writes: the longest are reloads that change every user.
const maxLine = 64 << 20

// read shows visit every event in a data folder, in the order written: first the log's, and then the
// strangers' overflow. It returns how many lines it could not read. The server may be running.
func read(dir string, visit func(server.Event)) (damaged int, err error) {
	for _, name := range []string{logName, strangersName} {
		files, err := (&series{dir: dir, name: name}).openAll()
		if err == nil && len(files) == 0 && name == logName {
			err = fmt.Errorf("%s has no %s.jsonl: is it the server's data folder?", dir, logName)
		}
		for _, file := range files {
			if err == nil {
				var n int
				n, err = readLines(file, visit)
				damaged += n
			}
			if file.Close(); err != nil && !errors.As(err, new(*fs.PathError)) {
				err = &fs.PathError{Op: "read", Path: file.Name(), Err: err}
			}
		}
		if err != nil {
			return damaged, err
		}
	}
	return damaged, nil
}

// openAll opens the files oldest first, and starts again if they are rotated meanwhile.
func (s *series) openAll() (files []*os.File, err error) {
	for {
		before, err := s.old()
		var paths []string
		for _, n := range before {
			paths = append(paths, s.oldPath(n))
		}
		for _, path := range append(paths, s.path()) {
			if file, failed := os.Open(path); failed == nil {
				files = append(files, file)
			} else if !errors.Is(failed, fs.ErrNotExist) {
				err = failed
			}
		}
		if after, _ := s.old(); err != nil || slices.Equal(before, after) {
			return files, err
		}
		for _, file := range files {
			file.Close()
		}
		files = nil
	}
}

func readLines(r io.Reader, visit func(server.Event)) (damaged int, err error) {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxLine)
	for lines.Scan() {
		text := bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), []byte("\ufeff")))
		if len(text) == 0 {
			continue
		}
		var l line
		switch err := json.Unmarshal(text, &l); {
		case l.Format > lineFormat:
			return damaged, fmt.Errorf("a line has format %d, and this release reads %d: use a later one", l.Format, lineFormat)
		case err != nil || l.Format < 1:
			damaged++
		default:
			visit(l.Event)
		}
	}
	return damaged, lines.Err()
}
