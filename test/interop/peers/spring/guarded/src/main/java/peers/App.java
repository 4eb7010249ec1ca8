package peers;

import jakarta.servlet.http.HttpServletRequest;
import java.util.List;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.http.ResponseEntity;
import org.springframework.web.bind.annotation.CookieValue;
import org.springframework.web.bind.annotation.DeleteMapping;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RequestMapping;
import org.springframework.web.bind.annotation.RequestParam;
import org.springframework.web.bind.annotation.RestController;

/** The handlers of test/support/guard-trials/services.js. */
@SpringBootApplication
@RestController
@RequestMapping({"", "/shop"})
public class App {
  public static void main(String[] args) {
    SpringApplication.run(App.class, args);
  }

  private static ResponseEntity<Void> secret(String name) {
    return ResponseEntity.ok().header("x-secret", name).build();
  }

  @RequestMapping("/health")
  void health() {}

  @RequestMapping("/admin")
  ResponseEntity<Void> admin() {
    return secret("admin");
  }

  @RequestMapping("/vault/**")
  ResponseEntity<Void> vault() {
    return secret("vault");
  }

  @RequestMapping("/top secret/{id}")
  ResponseEntity<Void> spaced() {
    return secret("spaced");
  }

  @RequestMapping("/users/{id}/keys")
  ResponseEntity<Void> keys() {
    return secret("keys");
  }

  @GetMapping("/report")
  ResponseEntity<Void> report() {
    return secret("report");
  }

  @DeleteMapping("/items/{id}")
  ResponseEntity<Void> removal() {
    return secret("removal");
  }

  @RequestMapping("/console")
  ResponseEntity<Void> console(HttpServletRequest request) {
    boolean onSecretHost = request.getServerName().equalsIgnoreCase("admin.test");
    return onSecretHost ? secret("console") : ResponseEntity.ok().build();
  }

  @RequestMapping("/export")
  ResponseEntity<Void> export(@RequestParam(defaultValue = "") List<String> scope) {
    return scope.contains("all") ? secret("export") : ResponseEntity.ok().build();
  }

  @RequestMapping("/tools")
  ResponseEntity<Void> tools(@CookieValue(defaultValue = "") String role) {
    return role.equals("staff") ? secret("tools") : ResponseEntity.ok().build();
  }

  @RequestMapping("/{page}")
  ResponseEntity<Void> page() {
    return secret("page");
  }
}
