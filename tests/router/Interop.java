import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.serialization.StringSerializer;

/**
 * Usage: BROKER FROM TO COUNT. Copies throttle commands between topics as a Java router would
 * understand them: the key is rebuilt from the scope, and the times pass through a long.
 */
public class Interop {
  public static void main(String[] args) throws Exception {
    Map<String, Object> config =
        Map.of("bootstrap.servers", args[0], "auto.offset.reset", "earliest");
    var json = new ObjectMapper();
    try (var consumer = new KafkaConsumer<>(config, new StringDeserializer(), new StringDeserializer());
        var producer = new KafkaProducer<>(config, new StringSerializer(), new StringSerializer())) {
      consumer.assign(
          consumer.partitionsFor(args[1]).stream()
              .map(info -> new TopicPartition(info.topic(), info.partition()))
              .toList());
      for (int left = Integer.parseInt(args[3]); left > 0; ) {
        for (var record : consumer.poll(Duration.ofSeconds(1))) {
          JsonNode command = json.readTree(record.value());
          ObjectNode copy = command.deepCopy();
          copy.put("ts", command.get("ts").longValue());
          copy.put("valid_until", command.get("valid_until").longValue());
          copy.put("multiplier", command.get("multiplier").doubleValue());
          producer.send(new ProducerRecord<>(args[2], key(command), copy.toString())).get();
          left--;
        }
      }
    }
  }

  static String key(JsonNode command) {
    JsonNode scope = command.get("scope");
    String key = escape(scope.get("symbol")) + "|" + scope.get("side").asText();
    for (String field : List.of("venue", "counterparty", "strategy", "order_id")) {
      if (scope.has(field)) {
        key += "|" + field + "=" + escape(scope.get(field));
      }
    }
    return command.has("override") ? "override|" + key : key;
  }

  static String escape(JsonNode text) {
    return text.asText().replace("%", "%25").replace("|", "%7C");
  }
}
