package fuzzer

import (
	"bufio"
	"context"
	"crypto/rand"
	"crypto/x509"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/crypto/bcrypt"

	"github.com/go-mcptt/mcptt/internal/tool/datafolder"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// selfConfig takes a password's hash, a protection, and whether the group is protected.
const selfConfig = `version: 1
domain: mcptt.example
listen: {sip: "127.0.0.1:0", http: "127.0.0.1:0"}
keys: {protection: "%[2]s"}
users:
  - {id: a, password_hash: "%[1]s", rights: dispatcher}
  - {id: b, password_hash: "%[1]s"}
groups:
  - {id: fuzz, members: [{user: a, priority: 3}, b], protected: %[3]v}
`

// OpenOwnServer starts "program serve" on loopback, with a folder of its own, and opens it as any other server.
func OpenOwnServer(ctx context.Context, program string, protected bool) (t *Target, err error) {
	folder, err := os.MkdirTemp("", "mcptt-fuzz-")
	if err != nil {
		return nil, err
	}
	server := &process{folder: folder}
	defer func() {
		if err != nil {
			server.close()
		}
	}()
	password, protection := rand.Text(), "off"
	if protected {
		protection = "required"
	}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost) // it lasts for minutes, and is random
	if err != nil {
		return nil, err
	}
	path := filepath.Join(folder, datafolder.ConfigFile)
	if err := os.WriteFile(path, fmt.Appendf(nil, selfConfig, hash, protection, protected), 0o600); err != nil {
		return nil, err
	}
	greeting, err := server.start(ctx, program, "serve", "--config", path, "--data", folder, "--log-level", "error")
	if err != nil {
		return nil, err
	}
	authority, err := os.ReadFile(filepath.Join(folder, datafolder.CAFile))
	if err != nil {
		return nil, err
	}
	file := target.Default()
	file.Server = &target.Server{SIP: greeting["SIP:"], HTTPS: greeting["Login:"], Trust: x509.NewCertPool(), Group: "sip:fuzz@mcptt.example"}
	file.Server.Trust.AppendCertsFromPEM(authority)
	for _, name := range []string{"a", "b"} {
		file.Server.Users = append(file.Server.Users, target.Account{ID: "sip:" + name + "@mcptt.example", Username: name, Password: password})
	}
	if t, err = OpenServer(ctx, file, protected, nil); err != nil {
		return nil, err
	}
	t.Stopped, t.Close = server.stopped, server.close
	return t, nil
}

// A process is a server that the fuzzer has started.
type process struct {
	folder string
	kill   context.CancelFunc
	ended  chan struct{}
	err    error // once it has ended
}

// start returns the second word of each line that the server greets with, by the first.
func (p *process) start(ctx context.Context, program string, arguments ...string) (map[string]string, error) {
	life, kill := context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, kill)() // only while it starts
	cmd, log := exec.CommandContext(life, program, arguments...), filepath.Join(p.folder, "log")
	p.kill = kill
	complaints, err := os.Create(log)
	if err != nil {
		return nil, err
	}
	defer complaints.Close()
	out, in := io.Pipe()
	cmd.Stdout, cmd.Stderr = in, complaints
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p.ended = make(chan struct{})
	go func() {
		_ = cmd.Wait() // its state says the same
		p.err = fmt.Errorf("the server has ended with %v%s", cmd.ProcessState, lastWords(log))
		close(p.ended)
		in.Close()
	}()
	greeting := map[string]string{}
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if words := strings.Fields(lines.Text()); len(words) > 1 && words[0] == "Ready." {
			go func() { _, _ = io.Copy(io.Discard, out) }() // until the process ends
			return greeting, nil
		} else if len(words) > 1 {
			greeting[words[0]] = words[1]
		}
	}
	<-p.ended
	return nil, p.err
}

// lastWords returns the start of a Go program's panic, or else the end of its log.
func lastWords(log string) string {
	const most = 12
	text, _ := os.ReadFile(log) // without it, the exit status stands alone
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	for i, line := range lines {
		if strings.HasPrefix(line, "panic:") || strings.HasPrefix(line, "fatal error:") {
			lines = lines[i:min(len(lines), i+2*most)]
			return "\n" + strings.Join(lines, "\n")
		}
	}
	return "\n" + strings.Join(lines[max(0, len(lines)-most):], "\n")
}

func (p *process) stopped() error {
	select {
	case <-p.ended:
		return p.err
	default:
		return nil
	}
}

func (p *process) close() {
	if p.kill != nil {
		p.kill()
	}
	if p.ended != nil {
		<-p.ended
	}
	os.RemoveAll(p.folder)
}
